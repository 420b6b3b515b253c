"""Reads the user's curves, helpers, spots and volatilities into a market model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qlaift._base.arrays import is_among
from qlaift._base.errors import InputError, UnsupportedError, naming
from qlaift._base.types import Ints
from qlaift._dates.schedules import pillar_dates
from qlaift._objects.legs import mismatches
from qlaift._objects.links.context import Context, Linker
from qlaift._objects.links.curve_options import CurveOptions, refuse_repeats
from qlaift._objects.links.quote_handles import QuoteBinding, QuoteHandles, value_of
from qlaift._objects.links.user_curves import UserCurve, read_user_curves
from qlaift._objects.market import curve_checks
from qlaift._objects.market.additional_helpers import additional_helpers, butterflies
from qlaift._objects.market.currencies import set_currencies
from qlaift._objects.market.curves import DirectLayers, QuoteNumbers, day_count_of, interpolation_of
from qlaift._objects.market.fx import Pairs, Spots
from qlaift._objects.market.helper_flows import PlacedHelper
from qlaift._objects.market.helpers import HelperReader, fitted_number, place
from qlaift._objects.native import private_fields
from qlaift._objects.native.change_detection import Links, Watch
from qlaift._objects.native.direct_calls import LazyCalls, bound, discounts, together
from qlaift._objects.native.helper_classes import kind_of
from qlaift._rates.calibration.fit import Fit
from qlaift._rates.cashflows.coupons import NO_CURVE, NO_INDEX
from qlaift._rates.cashflows.underlyings import NO_UNDERLYING
from qlaift._rates.checks.quotes import LARGEST_BARE_CONVEXITY, quote_fault, unit_fault
from qlaift._rates.curves.layers import FittedNodes, Layer
from qlaift._rates.market.model import CurveModel, MarketModel, checked_nodes, fitted_pillars
from qlaift._rates.market.quotes import (
    CROSS_CURRENCY,
    QUOTE_TYPES,
    Quotes,
    gather_quotes,
    is_valid_weight,
)
from qlaift._rates.matrices import runs

if TYPE_CHECKING:
    from qlaift._objects.market.volatilities import Uses


def _check_units(name: str, kind: str, value: float, allow_large_rates: bool) -> None:
    if fault := quote_fault(value, kind, allow_large_rates):
        raise InputError(f"quote {name}: {fault}")


def _weights(user_curve: UserCurve, kinds: Sequence[str]) -> list[float]:
    """The weight of each of a curve's helpers in the fit."""
    if user_curve.term_structure is not None:
        # QuantLib's global bootstrap takes a future's or a bond's miss in price.
        return [100.0 if QUOTE_TYPES[kind].is_price else 1.0 for kind in kinds]
    given = [1.0] * len(kinds) if user_curve.options.weights is None else user_curve.options.weights
    is_valid = all(isinstance(w, int | float | np.number) and is_valid_weight(w) for w in given)
    if len(given) != len(kinds) or not is_valid:
        raise InputError("weights needs one number for each helper: zero, or from 1e-6 to 1e6.")
    return list(map(float, given))


def _lazy_solution(curve: Any) -> LazyCalls:
    from qlaift._objects.native.fitting_methods import lazy_solution

    return lazy_solution(curve)


class MarketTerms(NamedTuple):
    """The arguments of a `Market`, and the evaluation date on which it was built."""

    curve_options: Sequence[CurveOptions]
    currency: str | None
    fx: Mapping[str, Any]
    allow_large_rates: bool
    first_asof: int
    volatilities: Mapping[str, Any] = MappingProxyType({})
    volatility_uses: "Uses" = ()
    # Of a market that is found from its trades.
    is_discovered: bool = False
    engine_spots: Mapping[str, Any] = MappingProxyType({})
    warnings: Sequence[str] = ()
    has_given_curves: bool = False


class MarketReader:
    """The market model of the user's objects as they stand. It is valid until more than quotes and fixings change."""

    def __init__(self, terms: MarketTerms) -> None:
        self._first_asof = terms.first_asof
        self.has_given_curves = terms.has_given_curves
        self.watch = Watch()
        self._links = Links()
        self._are_volatilities_confirmed = False
        self._allow_large_rates = terms.allow_large_rates or terms.is_discovered
        user_curves = read_user_curves(terms.curve_options, self.watch.settings.asof, self._links)
        self.context = context = Context(user_curves, self.watch, terms.is_discovered)
        self._linker = Linker(context, self._links)
        self.spots = spots = Spots(terms.fx)
        for pair, handle in terms.engine_spots.items():
            spots.add(pair, handle)
        placed_helpers = self._place_helpers()
        bases = {
            k: context.given_ids[private_fields.curve_id(user_curve.base)]
            for k, user_curve in enumerate(context.user_curves)
            if user_curve.base
        }
        set_currencies(context, bases, placed_helpers, spots, terms.currency)
        if terms.is_discovered:
            spots.add_those_of(placed_helpers, context.currencies)
        direct = []
        self._leaders = list[list[int]]()  # for each curve's helpers, the quotes that set them
        # Each curve's helpers come first, then its direct quotes, then its butterflies.
        numbers = QuoteNumbers(self._links if terms.is_discovered else None)
        for number, user_curve in enumerate(context.user_curves):
            self._leaders.append(list(map(numbers.add_helper, user_curve.options.helpers.values())))
            with naming(f"curve {user_curve.name}"):
                direct.append(DirectLayers(context, number, bases.get(number), numbers))
            numbers.count += len(additional_helpers(user_curve)[2:])
        self._pairs = Pairs(spots, placed_helpers, self._linker, numbers.count)
        bindings = self._bindings(placed_helpers, direct) + spots.bindings()
        if not bindings:
            raise InputError("a Market needs a quote, and these curves have none.")
        if terms.volatilities:
            from qlaift._objects.market.volatilities import VolatilityReader

            refuse_repeats("the names of curves and volatilities", [*context.names, *terms.volatilities])
            volatilities = VolatilityReader(terms.volatilities, terms.volatility_uses, len(bindings), self._linker)
            bindings += volatilities.quotes.bindings
        refuse_repeats("quote ids", [binding.definition.id for binding in bindings])
        self.quote_handles = QuoteHandles(bindings)
        quotes = self._quotes()
        curves = tuple(self._curve(k, direct_layers.layers, quotes) for k, direct_layers in enumerate(direct))
        self.model = MarketModel(
            context.fixing_context(),
            curves,
            self._sample_curves(curves, quotes),
            terms.currency,
            tuple(self._pairs.pairs.values()),
            tuple(volatility.model for volatility in context.volatilities.structures),
        )
        for name, kind, value in zip(quotes.ids, quotes.kinds, self.model.quotes.values, strict=True):
            _check_units(name, kind, value, self._allow_large_rates)
        # A floating bond's accrued interest is the one number read that holds a fixing.
        is_bond = np.array(quotes.kinds)[quotes.coupons["owner"]] == "bond"
        self._holds_fixings = bool((quotes.coupons["index"][is_bond] >= 0).any())
        self.watch.follow(self._links)
        self.warnings = [*terms.warnings, *mismatches.lookalikes("some helpers or indexes", self._linker)]
        self._linker.forget()

    def _follow_helper(self, name: str, helper: Any) -> None:
        """Checks a helper's units, and watches its spread and convexity adjustment."""
        _check_units(name, kind_of(helper), value_of(helper.quote(), name), self._allow_large_rates)
        for method in ("spread", "convexityAdjustment"):
            if hasattr(helper, method):
                self._links.follow_value(bound(helper, method))
        if hasattr(helper, "convexityAdjustment"):
            fault = unit_fault(helper.convexityAdjustment(), False, self._allow_large_rates, LARGEST_BARE_CONVEXITY)
            if fault:
                raise InputError(f"quote {name}: its convexity adjustment {fault}")

    def _place_helpers(self) -> list[PlacedHelper]:
        """Registers each curve's indexes, and then finds each helper's discount curve."""
        context = self.context
        linker = self._linker
        registry = context.index_registry
        placed_helpers = []
        fitted = dict[tuple[int, str], int]()  # each helper's index, by its curve and id
        for number, user_curve in enumerate(context.user_curves):
            for index in user_curve.options.indexes:
                context.declared[index.name().upper()].add(number)
                registry.number(index, number)
            for name, helper in user_curve.options.helpers.items():
                self._follow_helper(name, helper)
                fitted[number, name] = index_number = fitted_number(helper, number, context)
                if index_number != NO_INDEX:
                    context.fitted[registry.indexes[index_number].name.upper()].add(number)
            registry.plain(number, user_curve.name)
        for number, user_curve in enumerate(context.user_curves):
            for handle in (index.forwardingTermStructure() for index in user_curve.options.indexes):
                with naming(f"curve {user_curve.name}"):
                    if linker.curve_at(handle) is None and handle and user_curve.term_structure is None:
                        context.linked_versions.setdefault(number, handle)
        linker.forget()
        for number, user_curve in enumerate(context.user_curves):
            for name, helper in user_curve.options.helpers.items():
                with naming(f"quote {name}"):
                    placed = place(name, helper, number, fitted[number, name], linker)
                placed_helpers.append(placed)
                if placed.kind in CROSS_CURRENCY:
                    context.collateral[number] = placed.discount
                    context.discounts[number] = number
                elif placed.discount != number and not user_curve.options.discount:
                    context.discounts[number] = placed.discount
        return placed_helpers

    def _bindings(self, placed_helpers: list[PlacedHelper], direct: list[DirectLayers]) -> list[QuoteBinding]:
        """The curves' quotes, in the market's order."""
        definitions = HelperReader(placed_helpers, self._linker, self._pairs).read()
        bindings = list[QuoteBinding]()
        places = runs(np.array([placed.curve for placed in placed_helpers], np.int64))
        for number, user_curve in enumerate(self.context.user_curves):
            own = places.get(number, slice(0))
            on_curve = list(zip(definitions[own], placed_helpers[own], strict=True))
            with naming(f"curve {user_curve.name}"):
                weights = _weights(user_curve, [placed.kind for _, placed in on_curve])
            bindings += [
                QuoteBinding(
                    definition._replace(weight=weight, leader=leader, has_own_fit=user_curve.is_fitted_to_bonds),
                    placed.helper.quote(),
                )
                for (definition, placed), weight, leader in zip(on_curve, weights, self._leaders[number], strict=True)
            ]
            bindings += direct[number].bindings + self._butterflies(number)
        return bindings

    def _butterflies(self, number: int) -> list[QuoteBinding]:
        user_curve = self.context.user_curves[number]
        with naming(f"curve {user_curve.name}"):
            placed_helpers = [
                place("additional", helper, number, fitted_number(helper, number, self.context), self._linker)
                for helper in additional_helpers(user_curve)
            ]
            if not placed_helpers:
                return []
            return butterflies(user_curve, HelperReader(placed_helpers, self._linker, self._pairs).read())

    def _quotes(self) -> Quotes:
        quotes = gather_quotes(
            [binding.definition for binding in self.quote_handles.bindings], self.context.fixing_context()
        )
        return replace(quotes, values=self.quote_handles.values())

    def _flaw(self, number: int, quotes: Quotes) -> str | None:
        """Why the user's version of a curve may differ from the exact fit; None if no reason is known."""
        user_curve = self.context.user_curves[number]
        if user_curve.options.jumps and self.context.asof != self._first_asof:
            return "moves its jumps along with the evaluation date"
        return curve_checks.flaw(user_curve, number, quotes) or self.context.flaws.get(number)

    def _fitted_layer(self, number: int, quotes: Quotes) -> FittedNodes:
        user_curve = self.context.user_curves[number]
        chosen = None
        options = user_curve.options
        if user_curve.term_structure is not None:
            chosen = (
                None if curve_checks.flaw(user_curve, number, quotes) else curve_checks.bootstrap_pillars(user_curve)
            )
        elif options.pillars is not None:
            chosen = pillar_dates(user_curve.reference, options.pillars)
        pillars = fitted_pillars(user_curve.name, number, quotes, chosen)
        count = np.sum((quotes.curves == number) & ~quotes.is_direct)
        if user_curve.term_structure is not None and len(pillars) > count:
            raise InputError(f"its term_structure has {len(pillars)} nodes for {count} helpers. Give all of them.")
        until = (
            None if options.linear_until is None else int(pillar_dates(user_curve.reference, [options.linear_until])[0])
        )
        default = "log_linear" if until is None else "monotone_log_cubic"
        interpolation = interpolation_of(user_curve) if user_curve.curve_class else options.interpolation or default
        layer = FittedNodes(user_curve.reference, day_count_of(user_curve), interpolation, pillars, options.smoothing)
        return checked_nodes(user_curve.name, layer, until)

    def _curve(self, number: int, direct: list[Layer], quotes: Quotes) -> CurveModel:
        context = self.context
        user_curve = self.context.user_curves[number]
        with naming(f"curve {user_curve.name}"):
            if user_curve.is_fitted_to_bonds:
                from qlaift._objects.market.bonds import fitted_bonds_layer

                layers: tuple[Layer, ...] = (fitted_bonds_layer(user_curve, np.array(self._leaders[number])), *direct)
            else:
                layers = (self._fitted_layer(number, quotes), *direct) if user_curve.options.helpers else tuple(direct)
        currency = context.currencies[number]
        discount = context.discounts[number]
        return CurveModel(user_curve.name, currency, user_curve.reference, day_count_of(user_curve), layers, discount)

    def _sample_curves(self, curves: Sequence[CurveModel], quotes: Quotes) -> Quotes:
        """Samples the user's curves into `samples`, and returns the quotes with their values of the same instant."""
        given = self.context.given
        user_curves = self.context.user_curves
        nodes: dict[int, Ints] = {}
        own = runs(quotes.curves[quotes.curves != NO_CURVE])
        for k in given:
            fitted = curves[k].fitted
            nodes[k] = fitted.pillars if fitted else quotes.pillars[own.get(k, slice(0))]
        dates = {k: curve_checks.sample_dates(user_curves[k], nodes[k], curves[k].layers) for k in given}
        of_bonds = [k for k in given if user_curves[k].is_fitted_to_bonds]
        with naming("the curves"):
            *factors, values, parameters = together(
                *(discounts(given[k], dates[k]) for k in given),
                self.quote_handles.lazy_values(),
                chain(*(_lazy_solution(given[k]) for k in of_bonds)),
            )
        solutions = dict(zip(of_bonds, map(list, parameters), strict=True))
        self.samples = {
            k: curve_checks.Sample(
                dates[k],
                np.log(curve_factors),
                is_among(dates[k], nodes[k]),
                self._flaw(k, quotes),
                curve_checks.has_other_quotes(user_curves[k]),
                solutions.get(k),
            )
            for k, curve_factors in zip(given, factors, strict=True)
        }
        return replace(quotes, values=self.quote_handles.from_raw(values))

    def term_structures(self) -> dict[int, Any]:
        """The user's version of each curve that has one, by number."""
        return self._linker.term_structures()

    def confirm(self, fit: Fit) -> None:
        """Refuses a fit whose curves or volatilities are not the user's, unless only fixings are new since that."""
        curve_checks.confirm(self.samples, fit)
        if self.context.volatilities.structures and not self._are_volatilities_confirmed:
            from qlaift._objects.market import volatility_checks

            volatility_checks.confirm(self.context, self.term_structures(), self.quote_handles)
            self._are_volatilities_confirmed = True

    def take_up_fixings(self) -> bool:
        """Updates the model with new fixings. False if the market must be read anew, as when a future has expired."""
        self.context.index_registry.read_again()
        quotes = self._quotes()
        self.samples = {}
        self.warnings = []
        if self._holds_fixings or (quotes.is_expired != self.model.quotes.is_expired).any():
            return False
        self.model = replace(self.model, fixing_context=self.context.fixing_context(), quotes=quotes)
        return True

    def instruments(self, helpers: Sequence[tuple[str, Any, int]]) -> Quotes:
        """Quotes for helpers that are not in the market, each given with its id and curve."""
        linker = Linker(self.context, Links())
        placed_helpers = []
        for name, helper, curve in helpers:
            with naming(f"quote {name}"):
                index = fitted_number(helper, curve, self.context)
                placed_helpers.append(place(name, helper, curve, index, linker))
        definitions = HelperReader(placed_helpers, linker, self._pairs).read()
        quotes = gather_quotes(definitions, self.context.fixing_context())
        if set(quotes.coupons["underlying"].tolist()) - {NO_UNDERLYING, *self.model.fixing_context.underlyings}:
            raise UnsupportedError("a helper that compounds several resets can hedge only as a quote of the market.")
        known = self.model.fixing_context.indexes
        if quotes.coupons["index"].max(initial=0) >= len(known):
            name = self.context.index_registry.indexes[quotes.coupons["index"].max()].name
            raise InputError(f"an instrument is on {name}, which the market's curves do not name. Add it to an index=.")
        return quotes
