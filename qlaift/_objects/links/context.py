"""What the readers of helpers and instruments know about the market, and which of its curves a link leads to."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import QuantLib as ql

from qlaift._base.errors import InputError, UnsupportedError
from qlaift._base.types import Records
from qlaift._objects.links.fixings import IndexRegistry
from qlaift._objects.links.user_curves import (
    UserCurve,
    base_handle,
    describe,
    helper_ids,
    helper_ids_in,
    rate_handles,
    unsupported_curve,
)
from qlaift._objects.links.volatilities import VolatilityRegistry
from qlaift._objects.native import memory, private_fields
from qlaift._objects.native.change_detection import Links, Watch
from qlaift._objects.native.direct_calls import bound
from qlaift._objects.native.probe_curves import live_curves, require_alive
from qlaift._rates.cashflows.coupons import NO_CURVE, NO_INDEX
from qlaift._rates.cashflows.indexes import FixingContext
from qlaift._rates.cashflows.resolve import resolve
from qlaift._rates.market.model import curve_number

if TYPE_CHECKING:
    from qlaift._objects.links.volatility_uses import VolatilityLinker

FIXINGS_REMEDY = "Add them with the index's addFixing, or for a pair with ExchangeRateManager's add(rate, day, day)."
NO_CURRENCY = "currency units"  # how results are labelled where nothing names one
ADD_ITS_CURVE = "Add Curve(name, term_structure=that curve) to the market, with its helpers if it has any."


def ibor_index(candidate: Any) -> Any:
    """`candidate` as an `IborIndex`, which overnight indexes also are; anything else is refused."""
    index = ql.as_iborindex(candidate) if isinstance(candidate, ql.InterestRateIndex) else None
    if index is None:
        raise InputError(f"index must be a QuantLib IBOR or overnight index, not {type(candidate).__name__}.")
    return index


class Context:
    """What is known of the market's curves and indexes, shared by the readers of helpers and trades.

    Curves go by number, and each list has one item for each. Reading the helpers completes `currencies` and
    `discounts`.
    """

    def __init__(self, user_curves: Sequence[UserCurve], watch: Watch, is_discovered: bool) -> None:
        self.is_discovered = is_discovered  # whether the curves were found from the trades, and so need no `Curve`
        self.user_curves = user_curves
        self.watch = watch
        self.asof = watch.settings.asof
        self.names = [user_curve.name for user_curve in user_curves]
        self._numbers = {name: number for number, name in enumerate(self.names)}
        self.index_registry = IndexRegistry(self.asof)
        self.volatilities = VolatilityRegistry()
        self.currencies = [""] * len(user_curves)
        self.discounts = [self.number(user_curve.options.discount or user_curve.name) for user_curve in user_curves]
        # The term structures that the user gave, by curve number; then the numbers by `curve_id`.
        self.given = {
            k: user_curve.term_structure
            for k, user_curve in enumerate(user_curves)
            if user_curve.term_structure is not None
        }
        self.given_ids = {private_fields.curve_id(curve): k for k, curve in self.given.items()}
        # Where qlaift fits a curve, the user may still have linked handles to a version of their own.
        self.linked_versions: dict[int, Any] = {}
        # By index name: the curves that name it in index=, and those whose helpers forecast it.
        self.declared = defaultdict[str, set[int]](set)
        self.fitted = defaultdict[str, set[int]](set)
        self.collateral: dict[int, int] = {}  # the collateral curve of each that is fitted to cross-currency helpers
        self.assumed: set[int] = set()  # curves whose currency nothing shows
        self.flaws: dict[int, str] = {}  # why the user's version of a curve may not be the exact fit
        self._first_currency = ""

    def first_currency(self, currency: str) -> str:
        """The first currency ever passed here. Where no curve has a currency, all trades must have that one."""
        self._first_currency = self._first_currency or currency
        return self._first_currency

    def number(self, name: str) -> int:
        """The number of the curve with this name."""
        return self._numbers[name] if name in self._numbers else curve_number(name, self.names)

    def fixing_context(self) -> FixingContext:
        indexes = tuple(self.index_registry.indexes)
        rates = self.index_registry.exchange_rates()
        currencies = tuple(self.currencies)
        needs_todays = self.watch.settings.needs_todays_fixing
        underlyings = dict(self.index_registry.underlyings)
        return FixingContext(self.asof, indexes, currencies, FIXINGS_REMEDY, rates, needs_todays, underlyings)

    def first_payday(self, discount: int) -> int:
        """The first day whose flows count on the curve `discount`, as QuantLib's discounting engines decide."""
        settings = self.watch.settings
        reference = self.user_curves[discount].reference
        todays = settings.has_todays_flows if reference == self.asof else None
        includes_reference = settings.has_reference_events if todays is None else todays
        return reference if includes_reference else reference + 1


class Linker:
    """Finds the market's curve behind each handle and index of some helpers or trades, and notes the links followed."""

    def __init__(self, context: Context, links: Links) -> None:
        self.context = context
        self.links = links
        # For each curve, the first linked handle met in an index, and in an engine.
        self._forecasting: dict[int, Any] = {}
        self._discounting: dict[int, Any] = {}
        self._curves: dict[int, int | None] = {}  # by handle
        self._indexes: dict[int, tuple[Any, int]] = {}  # by address; the proxy keeps that from being used again
        self._outside_curves: set[int] = set()
        self.lookalikes: set[int] = set()  # curves that an equal one outside the market is taken to be
        self.outside_indexes: set[int] = set()  # indexes that are linked to a curve outside the market

    @cached_property
    def volatilities(self) -> "VolatilityLinker":
        from qlaift._objects.links.volatility_uses import VolatilityLinker

        return VolatilityLinker(self.links)

    @cached_property
    def live_curves(self) -> dict[int, Any]:
        return live_curves()

    def live_curve(self, key: int) -> Any:
        """The curve with this `curve_id`, if it is alive. It is searched for only if no link leads to it."""
        if (number := self.context.given_ids.get(key)) is not None:
            return self.context.given[number]
        linked = map(private_fields.as_curve, self.term_structures().values())
        return next((curve for curve in linked if memory.address(curve) == key), None) or self.live_curves.get(key)

    def term_structures(self) -> dict[int, Any]:
        """The user's version of each curve that has one, by number: as given, or else as some handle is linked."""
        return self._discounting | self.context.linked_versions | self._forecasting | self.context.given

    def curve_at(self, handle: Any) -> int | None:
        """The number of a handle's curve; None if the handle is empty or leads out of the market."""
        if (link := memory.address(handle)) not in self._curves:
            self.links.follow_handle(handle)
            self._curves[link] = self._find(handle) if handle else None
        return self._curves[link]

    def forget(self) -> None:
        """Drops cached answers, once more linked versions are known or the live curves need no longer be kept."""
        self._curves.clear()
        vars(self).pop("live_curves", None)

    def _find(self, handle: Any) -> int | None:
        """Recognises a handle's curve by its address or, where qlaift fits the curve, by its last two helpers."""
        context = self.context
        target = private_fields.curve_id(handle)
        if target in context.given_ids:
            return context.given_ids[target]
        require_alive(handle, lambda: self.live_curves)
        for number, version in context.linked_versions.items():
            if private_fields.curve_id(version) == target:
                return number
        fitted_to = helper_ids_in(handle)
        for number, user_curve in enumerate(context.user_curves):
            if user_curve.term_structure is not None:
                continue
            last_two = list(user_curve.options.helpers.values())[-2:]
            if helper_ids(last_two) <= fitted_to:
                context.linked_versions.setdefault(number, handle)
                return number
        if context.is_discovered:
            curve, curve_class = describe(handle)
            if curve_class is None or curve_class.family == "opaque":
                raise UnsupportedError(f"it is priced on {unsupported_curve(curve)}")
        return None

    def discounts_for(self, handle: Any, number: int) -> None:
        """Notes that a linked discount handle is taken to be the curve `number`."""
        self._discounting.setdefault(number, handle)
        self._watch_outside_curve(handle, number)

    def _watch_outside_curve(self, handle: Any, number: int) -> None:
        """Watches a curve outside the market that is taken to be curve `number`, and the curves under it.

        The two may be equal only for now, as with a spread of zero.
        """
        if number not in self.context.given or self.curve_at(handle) == number:
            return
        self.lookalikes.add(number)
        while handle:
            target = private_fields.curve_id(handle)
            if target in self._outside_curves or target in self.context.given_ids:
                return
            self._outside_curves.add(target)
            curve, curve_class = describe(handle)
            if curve_class is None:
                return
            for quote in rate_handles(curve, curve_class):
                self.links.follow_value(bound(quote, "value"))
            if (handle := base_handle(curve, curve_class)) is not None:
                self.links.follow_handle(handle)

    def _forecast_curve(self, index: Any) -> int:
        """The curve that forecasts an index: the one it is linked to, or else the one that names or fits it."""
        context = self.context
        name = index.name().upper()
        handle = index.forwardingTermStructure()
        linked = self.curve_at(handle)
        named = context.declared.get(name) or context.fitted.get(name, set())
        # Where qlaift fits the curve that an index was named for, the link may be a mere placeholder.
        is_placeholder = len(named) == 1 and name in context.declared and min(named) not in context.given
        if linked is not None and not is_placeholder:
            return linked
        if len(named) > 1:
            curves = " and ".join(context.names[k] for k in sorted(named))
            raise InputError(f"{curves} both forecast its index {index.name()}. Link the index to one of them.")
        return min(named, default=NO_CURVE)

    def index(self, index: Any) -> int:
        """The number of a QuantLib index in the `FixingContext`."""
        if (key := memory.address(index)) not in self._indexes:
            ibor = ql.as_iborindex(index)
            curve = self._forecast_curve(ibor)
            handle = ibor.forwardingTermStructure()
            number = self.context.index_registry.number(ibor, curve)
            self._indexes[key] = index, number
            if handle and curve != NO_CURVE:
                self._forecasting.setdefault(curve, handle)
                self._watch_outside_curve(handle, curve)
            if handle and self.curve_at(handle) is None:
                self.outside_indexes.add(number)
        return self._indexes[key][1]

    def require_forecasts(self, table: Records) -> None:
        """Refuses coupons that have yet to fix on an index that no curve forecasts."""
        indexes = self.context.index_registry.indexes
        for number in sorted(set(table["index"].tolist())):
            if number == NO_INDEX or indexes[number].curve != NO_CURVE:
                continue
            try:
                resolve(np.compress(table["index"] == number, table), self.context.fixing_context())
            except InputError:
                remedy = "Link it to a curve of the market, or name it in that Curve's index=."
                if number in self.outside_indexes:
                    remedy = f"It is linked to a curve outside the market. {ADD_ITS_CURVE}"
                raise InputError(f"no curve forecasts its index {indexes[number].name}. {remedy}") from None
