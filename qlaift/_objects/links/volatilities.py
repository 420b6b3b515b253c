"""The market's volatility structures, and which of them an engine or a pricer uses."""

from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Any, NamedTuple

from qlaift._base.errors import UnsupportedError
from qlaift._base.types import Floats
from qlaift._objects.native.direct_calls import LazyCalls

if TYPE_CHECKING:
    from qlaift._objects.links.volatility_uses import VolatilityUse
    from qlaift._rates.volatility.surfaces import VolatilityModel

NO_PRICER = "a coupon has a cap or floor, and no Black pricer with a volatility. Give its caps and floors one."


class NoModelError(UnsupportedError):
    """An option has no engine or pricer at all, so bumping would not price it either."""


class Coefficients(NamedTuple):
    """How to get a surface's entries of the state from elsewhere, such as from QuantLib's own calibration."""

    ask: Callable[[], LazyCalls]
    read: Callable[[list[Any]], Floats]  # from the answers


class UserVolatility(NamedTuple):
    """One volatility structure of the market, with the user's."""

    model: "VolatilityModel"
    structure: Any  # None for a quote that no trade uses yet
    coefficients: Coefficients


class VolatilityRegistry:
    """Numbers the market's volatility structures."""

    def __init__(self) -> None:
        self.structures: list[UserVolatility] = []
        self.numbers: dict[Hashable, int] = {}  # by `VolatilityUse.key`
        self.units: dict[int, bool] = {}  # whether each quote or structure is normal, by its address

    def number(self, use: "VolatilityUse", user: str) -> int:
        """The number of the structure that a `user`, such as "its engine", prices on."""
        if (number := self.numbers.get(use.key)) is not None:
            return number
        if use.identity in self.units:
            raise UnsupportedError(f"{user} and another take one quote as a normal and as a lognormal volatility.")
        raise UnsupportedError(
            f"{user} has a volatility that the market lacks. Add its quote or structure, as in "
            'Market(curves, volatilities={"NAME": it}).'
        )
