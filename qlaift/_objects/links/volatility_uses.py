"""The volatility structures that engines and pricers lead to, with the formulas that they apply."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import QuantLib as ql

from qlaift._base import versions
from qlaift._base.errors import UnsupportedError
from qlaift._dates.time import serials
from qlaift._objects.links.quote_handles import quote_address
from qlaift._objects.links.volatilities import NO_PRICER, NoModelError
from qlaift._objects.native import memory, option_fields, private_fields
from qlaift._objects.native.change_detection import Links
from qlaift._objects.native.direct_calls import bound
from qlaift._rates.cashflows.options import swap_months
from qlaift._rates.volatility.formulas import Dynamics

NORMAL = Dynamics(is_normal=True)


class VolatilityUse(NamedTuple):
    """A structure, as its own class, with the formula that an engine or a pricer applies to it."""

    structure: Any
    dynamics: Dynamics
    quote: Any  # the handle of a constant's; None for a grid
    identity: int  # the address of that quote, or else of the structure
    swaption: tuple[int, int] | None = None  # its expiry and months, if the structure needs a forward for it

    @property
    def key(self) -> Hashable:
        """Equal for uses that price alike. Each engine on a quote has a constant structure of its own."""
        if self.quote is None:
            return self.identity, self.swaption
        structure = self.structure
        return self.identity, self.dynamics, structure.referenceDate().serialNumber(), structure.dayCounter().name()


def _shift(structure: Any) -> float:
    if isinstance(structure, ql.OptionletVolatilityStructure):
        return float(structure.displacement())
    return float(structure.shift(1.0, 1.0, True))


class VolatilityLinker:
    """Follows engines, pricers and handles to their structures, and notes the links followed."""

    def __init__(self, links: Links) -> None:
        self._links = links
        self._uses: dict[int, tuple[Any, VolatilityUse]] = {}  # by engine or pricer, which keeps its address
        self._zeros: set[int] = set()  # the pricers whose volatility is zero
        self._overnight_pricers: set[int] = set()

    def of_structure(self, given: Any, may_be_zero: bool = False) -> VolatilityUse:
        """A structure or a handle's, with its own type and shift."""
        versions.VOLATILITY_GETTERS.require("an option on the tape")
        if not isinstance(given, option_fields.HANDLES):
            given = option_fields.HANDLES[isinstance(given, ql.SwaptionVolatilityStructure)](given)
        if (linked := option_fields.linked(given, self._links)) is None:
            raise UnsupportedError("its volatility handle is empty. Link it.")
        structure = option_fields.typed(linked)
        if structure is None:
            raise UnsupportedError(
                "its volatility is of a class that qlaift does not know. Constants, swaption matrices, interpolated "
                "and SABR cubes, and StrippedOptionletAdapters are supported."
            )
        dynamics = NORMAL if structure.volatilityType() == ql.Normal else Dynamics(False, _shift(structure))
        if not isinstance(structure, option_fields.CONSTANTS):
            return VolatilityUse(structure, dynamics, None, memory.address(linked))
        quote = option_fields.constant_quote(structure)
        self._links.follow_quote(quote)
        if not (quote and quote.isValid() and (quote.value() > 0 or (may_be_zero and quote.value() == 0))):
            raise UnsupportedError("its volatility has no value above zero.")
        return VolatilityUse(structure, dynamics, quote, quote_address(quote))

    def _of_engine(self, engine: Any) -> VolatilityUse:
        kind = private_fields.engine_class(engine)
        use = self.of_structure(option_fields.engine_volatility(engine))
        if kind is ql.BlackCapFloorEngine:
            dynamics = Dynamics(False, option_fields.displacement(engine))
        else:
            dynamics = Dynamics(False, use.dynamics.shift) if kind is ql.BlackSwaptionEngine else NORMAL
        if dynamics != use.dynamics and use.quote is None:
            raise UnsupportedError("its engine's formula or shift is not that of its volatility structure.")
        return use._replace(dynamics=dynamics)

    def of_engine(self, instrument: Any) -> VolatilityUse:
        """That of a cap's, a floor's or a swaption's engine."""
        if (engine := private_fields.engine_of(instrument)) is None:
            raise NoModelError(
                f"{type(instrument).__name__} is not supported without an engine. Give it a Black or Bachelier one."
            )
        if (key := memory.address(engine)) not in self._uses:
            if private_fields.engine_class(engine) not in option_fields.ENGINES:
                raise UnsupportedError(
                    f"{type(instrument).__name__} is not supported without a Black or Bachelier engine."
                )
            versions.VOLATILITY_GETTERS.require("an option on the tape")
            self._uses[key] = engine, self._of_engine(engine)
        use = self._uses[key][1]
        if isinstance(instrument, ql.Swaption) and isinstance(use.structure, ql.InterpolatedSwaptionVolatilityCube):
            start, *_, end = serials(instrument.underlying().floatingSchedule().dates())
            return use._replace(
                swaption=(instrument.exercise().lastDate().serialNumber(), int(swap_months(start, end)))
            )
        return use

    def _pricer(self, coupon: Any) -> Any:
        """A floating-rate coupon's pricer, which the links then follow."""
        pricer = private_fields.pricer_of(coupon)
        self._links.follow_pointer(private_fields.pricer_field().place(coupon), coupon, pricer)
        return pricer

    def decays(self, coupon: Any) -> bool:
        """Whether the pricer of a capped overnight coupon lets its variance die away within the period."""
        pricer = self._pricer(coupon)
        is_effective = bound(ql.as_overnight_indexed_coupon_pricer(pricer), "effectiveVolatilityInput")
        if (key := memory.address(pricer)) not in self._overnight_pricers:
            self._overnight_pricers.add(key)
            self._links.follow_value(is_effective)
        return not is_effective()

    def of_pricer(self, coupon: Any) -> VolatilityUse | None:
        """That of the pricer of a capped overnight coupon, or of the IBOR coupon under a capped one.

        None for a constant of zero, which is how scripts ask for intrinsic values. It is watched, but is no quote.
        """
        versions.VOLATILITY_GETTERS.require("a coupon with a cap or floor")
        pricer = self._pricer(coupon)
        if (key := memory.address(pricer)) not in self._uses:
            is_overnight = not private_fields.is_plain_ibor(coupon)
            if not (handle := pricer and option_fields.pricer_volatility(pricer, is_overnight, self._links)):
                raise UnsupportedError(NO_PRICER)
            use = self.of_structure(handle, may_be_zero=True)
            self._uses[key] = pricer, use
            if use.quote is not None and not use.quote.value():
                self._zeros.add(key)
                self._links.follow_value(bound(use.quote, "value"))
        return None if key in self._zeros else self._uses[key][1]
