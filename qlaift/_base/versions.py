"""What the installed QuantLib can do. Every difference between its versions that qlaift knows of is listed here."""

import re
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import QuantLib as ql

from qlaift._base.errors import UnsupportedError


@cache
def numbers(version: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall("[0-9]+", version)[:3]))


INSTALLED = numbers(ql.__version__)


class Since(NamedTuple):
    """The first version of QuantLib that has something. It is true if the installed one has it."""

    version: str

    def __bool__(self) -> bool:
        return numbers(self.version) <= INSTALLED

    def remedy(self) -> str:
        return f'Run: pip install "QuantLib>={self.version}"'

    def shortfall(self, what: str) -> str:
        return f"{what} needs QuantLib {self.version} or later, and this is {ql.__version__}."

    def require(self, what: str) -> None:
        """Refuses `what` on an earlier version."""
        if not self:
            raise UnsupportedError(f"{self.shortfall(what)} {self.remedy()}")


def _by_name(names_by_version: dict[str, str]) -> dict[str, Since]:
    return {name: Since(version) for version, names in names_by_version.items() for name in names.split()}


FILES = Since("1.34")
OBJECTS = Since("1.39")  # futures helpers show their convexity adjustments
VALIDATION = Since("1.39")
OPTION_VALIDATION = Since("1.44")  # the only version that it has been run on
ADDED_HOLIDAYS = Since("1.43")  # a calendar shows them, so its business days can be remembered

# Getters. Without one, the term is read from memory or from the cash flows, or else its object is refused.
ENGINE_GETTER = Since("1.44")
PRICER_GETTER = Since("1.44")
FUTURE_GETTER = Since("1.44")  # of an overnight future's helper
PAYMENT_GETTERS = Since("1.44")  # a swap's payment lag and calendar
VOLATILITY_GETTERS = Since("1.44")  # a structure's type and shift, without which no option goes on the tape
SWAP_SPREAD_CAST = Since("1.44")
HELPER_SWAP_GETTERS = dict.fromkeys(
    (
        "MultipleResetsSwapRateHelper",
        "ConstNotionalCrossCurrencySwapRateHelper",
        "ConstNotionalCrossCurrencyBasisSwapRateHelper",
        "MtMCrossCurrencyBasisSwapRateHelper",
    ),
    Since("1.44"),
)

# Arguments. An earlier version has one fixed behaviour in their place.
HELPER_ROLLS = Since("1.40")  # an OIS helper's roll, and that of a swap helper's floating leg
OVERNIGHT_COUPON_OPTIONS = Since("1.41")  # daily compounding of the spread, and a rate period of its own
CUBIC_OPTIONS = Since("1.42")  # a cubic's slopes and boundary conditions
OIS_FIXED_DAY_COUNT = Since("1.44")
BASIS_HELPER_OPTIONS = Since("1.44")  # payment lags, frequencies, stubs, and which leg is fitted or quoted
JUMPS_ON_GIVEN_NODES = Since("1.44")

# Earlier versions keep a month end within its month under Following, and take an Unadjusted date for a month end
# too soon. `_dates` has the later rule for schedules, and computes 30U/360 itself, which they also get wrong.
MONTH_END_RULES = Since("1.39")
# Earlier versions misprice an overnight coupon that has an observation shift, or starts on a holiday of its index.
OVERNIGHT_CORRECTIONS = Since("1.43")
# Before it, the NPV of an FX forward that settles later than today is not today's value of its flows.
FX_FORWARD_VALUES = Since("1.43")

# Classes.
SPREAD_BOOTSTRAP = Since("1.41")
FX_FORWARDS = Since("1.42")
FX_RESETS = Since("1.44")
GLOBAL_BOOTSTRAP = Since("1.44")  # of every interpolation, and of several curves together
PAUSED_NOTIFICATIONS = Since("1.44")
INDEXES = {"Saron": Since("1.39"), "Tonar": Since("1.40"), "Nibor": Since("1.43")}
# What some classes were called before CUBIC_OPTIONS.
FORMER_NAMES = {
    "LogCubicDiscountCurve": "MonotonicLogCubicDiscountCurve",
    "_NaturalCubicDiscountCurve": "NaturalCubicDiscountCurve",
    "_LogLinearZeroCurve": "LogLinearZeroCurve",
    "_LogCubicZeroCurve": "LogCubicZeroCurve",
}

# Calendars, by class or by class and market.
NEW_CALENDARS = _by_name(
    {
        "1.36": "Poland.Settlement Poland.WSE",
        "1.37": "NewZealand.Wellington NewZealand.Auckland",
        "1.39": "Israel.SHIR",
        "1.43": "Croatia Croatia.ZSE Israel.Telbor Malta Malta.MSE Montenegro Montenegro.MNSE NorthMacedonia "
        "NorthMacedonia.MSE Serbia Serbia.BSE Slovenia Slovenia.LSE Uzbekistan Uzbekistan.UZSE",
        "1.44": "Malaysia Malaysia.KLSE Philippines Philippines.PSE",
    }
)
# The last version that changed each one's holidays between 2000 and 2080, found by comparing the wheels.
CORRECTED_CALENDARS = _by_name(
    {
        "1.35": "Brazil.Exchange Chile UnitedStates.GovernmentBond",
        "1.37": "NewZealand UnitedStates.NYSE",
        "1.38": "Thailand",
        "1.42": "China Taiwan",
        "1.43": "India Israel.Settlement Israel.TASE SouthKorea",
        "1.44": "HongKong Indonesia Italy.Settlement SaudiArabia Singapore SouthAfrica",
    }
)


def installed_name(name: str) -> str:
    """What the installed version calls a class."""
    return name if CUBIC_OPTIONS else FORMER_NAMES.get(name, name)


def classes(*names: str) -> Any:
    """Those of these classes that the installed version has, as a tuple for `isinstance`."""
    return tuple(getattr(ql, name) for name in names if hasattr(ql, name))


def cast(name: str) -> Callable[[Any], Any]:
    """One of QuantLib's `as_` functions that came with its class, so that no object of an earlier version is one."""
    return getattr(ql, name, lambda _: None)
