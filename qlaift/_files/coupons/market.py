"""A market file's contents as a model."""

from collections.abc import Collection, Sequence
from copy import copy
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import QuantLib as ql

from qlaift._base.errors import InputError, naming
from qlaift._dates import names
from qlaift._dates.schedules import pillar_dates
from qlaift._files.coupons.cross_currency import linked_pair, spot_date
from qlaift._files.coupons.quotes import build_quotes
from qlaift._files.terms.specs import CurveSpec, MarketSpec, QuoteSpec, VolatilitySpec
from qlaift._rates.cashflows.indexes import FixingContext, Fixings, Index
from qlaift._rates.curves.layers import BaseCurve, FittedNodes, GivenZeros, Interpolated, Layer, Turns
from qlaift._rates.market import fx
from qlaift._rates.market.model import CurveModel, MarketModel, checked_nodes, fitted_pillars
from qlaift._rates.market.quotes import BASIS_POINT, NO_QUOTE, QUOTE_TYPES, QuoteDefinition, Quotes, gather_quotes
from qlaift._trades.coupons.legs import LegBuilder

if TYPE_CHECKING:
    from qlaift._rates.volatility.surfaces import VolatilityModel

CURVE_DAY_COUNT = "Act/365F"


def _fx_fixings(spec: MarketSpec) -> dict[str, Fixings]:
    return {name: Fixings.of(history, spec.asof) for name, history in spec.fixings.items() if name not in spec.indexes}


class FileMarket:
    """The model of a market file, and the builder of its trades' legs."""

    def __init__(self, spec: MarketSpec) -> None:
        self.spec = spec
        self.builder = LegBuilder(
            spec.asof,
            spec.calendars,
            {name: number for number, name in enumerate(spec.forecast_indexes)},
            {curve.name: number for number, curve in enumerate(spec.curves)},
        )
        self.fixing_context = FixingContext(
            spec.asof,
            tuple(map(self._index, spec.forecast_indexes)),
            tuple(curve.currency for curve in spec.curves),
            f"Add rows index,date,rate to {spec.fixings_path}."
            if spec.fixings_path
            else f'Add fixings = "fixings.csv" to {spec.path}, with rows index,date,rate.',
            _fx_fixings(spec),
        )
        self._pairs = tuple(self._pair(name, spot) for name, spot in spec.spots.items())
        quotes = self.quotes(spec.quotes)
        curves = tuple(self._curve(number, curve, quotes) for number, curve in enumerate(spec.curves))
        volatilities = tuple(map(self._volatility, spec.volatilities))
        with naming(spec.path):
            self.model = MarketModel(self.fixing_context, curves, quotes, spec.currency, self._pairs, volatilities)

    def with_fixings(self, spec: MarketSpec, changed: Collection[str]) -> "FileMarket | None":
        """This market for a `spec` that differs only in the histories named; None if it must be built anew."""
        context = self.fixing_context
        indexes = tuple(
            replace(index, fixings=Fixings.of(spec.fixings[index.name], spec.asof)) if index.name in changed else index
            for index in context.indexes
        )
        fx_fixings = context.fx_fixings if spec.indexes.keys() >= set(changed) else _fx_fixings(spec)
        model = self.model.with_fixings(replace(context, indexes=indexes, fx_fixings=fx_fixings))
        if model is None:
            return None
        market = copy(self)
        market.spec, market.fixing_context, market.model = spec, model.fixing_context, model
        return market

    def _volatility(self, spec: VolatilitySpec) -> "VolatilityModel":
        from qlaift._files.coupons.volatilities import VolatilityBuilder  # a market of curves need not wait for it

        with naming(spec.place):
            return VolatilityBuilder(spec, self.spec, self.builder, self.fixing_context).model()

    def _index(self, name: str) -> Index:
        terms, fixings = self.spec.indexes[name], Fixings.of(self.spec.fixings.get(name, {}), self.spec.asof)
        calendar, day_count = self.builder.calendars[terms.fixing_calendar], names.day_count(terms.day_count)
        return Index(name, terms.currency, calendar, day_count, fixings, self.spec.curve_of(name))

    def _pair(self, name: str, spot: float) -> fx.Pair:
        spec, terms, link = self.spec, self.spec.pair(name[:3], name[3:]), None
        for curves in (spec.linked_curves(curve) for curve in spec.curves if curve.collateral):
            if curves.keys() == {name[:3], name[3:]}:
                link = fx.SpotCurves(spot_date(terms, self.builder), (curves[name[:3]], curves[name[3:]]))
        quoted = [k for k, quote in enumerate(spec.quotes) if quote.kind == "fx_spot" and quote.tenor == name]
        return fx.Pair(name, spot, quoted[0] if quoted else NO_QUOTE, terms.pip, link)

    def _turn(self, quote: QuoteSpec) -> tuple[int, float]:
        """The last business day on or before its date, and the year fraction to the next."""
        curve = self.spec.curves[self.spec.curve_named(quote.curve)]
        index = self.spec.indexes[curve.indexes[0]] if curve.indexes else self.spec.first_index(curve.currency)
        calendar, day_count = (index.fixing_calendar, index.day_count) if index else ("WeekendsOnly", "Act/360")
        if curve.collateral:
            calendar, day_count = linked_pair(quote, self.spec)[0].calendar, "Act/360"
        with naming(quote.place):
            day = self.builder.calendars[calendar].adjust([quote.tenor], ql.Preceding)
            return int(day[0]), float(
                names.day_count(day_count)(day, self.builder.calendars[calendar].advance(day, 1))[0]
            )

    def _direct(self, quote: QuoteSpec) -> QuoteDefinition:
        if quote.point:
            number = [volatility.name for volatility in self.spec.volatilities].index(quote.curve)
            return QuoteDefinition.of_volatility(quote.id, quote.kind, quote.value, number)
        if quote.kind == "fx_spot":
            pair = str(quote.tenor)
            return QuoteDefinition(quote.id, quote.kind, value=quote.value, pip=self.spec.pair(pair[:3], pair[3:]).pip)
        own = QuoteDefinition(quote.id, quote.kind, self.spec.curve_named(quote.curve), quote.value, quote.weight)
        if quote.kind == "turn":
            return own._replace(has_lapsed=self._turn(quote)[0] <= self.spec.asof)
        with naming(quote.place):
            (pillar,) = pillar_dates(self.spec.asof, [quote.tenor]).tolist()
        kind = "spread" if self.spec.curves[own.curve].base else "zero"
        return own._replace(kind=kind, pillar=pillar, has_lapsed=pillar <= self.spec.asof)

    def _in_pips(self, points: QuoteDefinition, quote: QuoteSpec) -> QuoteDefinition:
        """A best fit weighs a miss in pips as the rate that it stands for: times pip / (spot · years)."""
        name = linked_pair(quote, self.spec)[0].name
        (pair,), (far, near) = (pair for pair in self._pairs if pair.name == name), points.coupons["reset"][:2]
        spot = 1.0 if pair.quote != NO_QUOTE else pair.spot * BASIS_POINT / pair.pip
        return points._replace(pip=1.0, miss_factor=365 / (far - near) / spot, miss_divisor=pair.quote)

    def quotes(self, specs: Sequence[QuoteSpec]) -> Quotes:
        fitted = [quote for quote in specs if not QUOTE_TYPES[quote.kind].is_direct]
        built = iter(build_quotes(fitted, self.spec, self.builder))
        instruments = []
        for quote in specs:
            if QUOTE_TYPES[quote.kind].is_direct:
                instruments.append(self._direct(quote))
                continue
            own = QuoteDefinition(
                quote.id, quote.kind, self.spec.curve_named(quote.curve), quote.value, quote.weight, *next(built)
            )
            instruments.append(self._in_pips(own, quote) if quote.kind == "fx_swap" else own)
        return gather_quotes(instruments, self.fixing_context)

    def _nodes(self, number: int, curve: CurveSpec, quotes: Quotes) -> Interpolated | None:
        shape, own = (self.spec.asof, names.day_count(CURVE_DAY_COUNT), curve.interpolation), quotes.curves == number
        is_given, is_implied = own & np.isin(quotes.kinds, ("zero", "spread")), own & ~quotes.is_direct
        if is_given.any():
            if is_implied.any() or curve.pillars or curve.smoothing:
                raise InputError(
                    f"curve {curve.name} has quotes of type zero, which give its nodes, so it takes no quotes to fit, "
                    "pillars or smoothing. Remove one or the other, or lay a second curve over it with base."
                )
            given = np.flatnonzero(is_given & ~quotes.is_expired & (quotes.weights > 0))
            given = given[np.argsort(quotes.pillars[given])]
            return GivenZeros(*shape, quotes.pillars[given], given)
        if curve.base and not (is_implied.any() or curve.pillars):
            return None
        chosen = None if curve.pillars is None else pillar_dates(self.spec.asof, curve.pillars)
        return FittedNodes(*shape, fitted_pillars(curve.name, number, quotes, chosen), curve.smoothing)

    def _curve(self, number: int, curve: CurveSpec, quotes: Quotes) -> CurveModel:
        spec, layers = self.spec, list[Layer]()
        with naming(curve.place):
            if nodes := self._nodes(number, curve, quotes):
                until = int(pillar_dates(spec.asof, [curve.linear_until])[0]) if curve.linear_until else None
                layers.append(checked_nodes(curve.name, nodes, until))
        if curve.base:
            layers.append(BaseCurve(spec.curve_named(curve.base)))
        live = np.flatnonzero((quotes.curves == number) & (quotes.roles == "turns") & ~quotes.is_expired)
        if turns := sorted((*self._turn(spec.quotes[k]), k) for k in live):
            layers.append(Turns(*map(np.array, zip(*turns, strict=True))))
        day_count = names.day_count(CURVE_DAY_COUNT)
        return CurveModel(curve.name, curve.currency, spec.asof, day_count, tuple(layers), spec.discount_of(number))
