"""Currency pairs: their terms and defaults, and today's rates on QuantLib's curves."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import QuantLib as ql

from qlaift._files.terms.specs import CurveSpec, MarketSpec
from qlaift._validation.reference import cross_rate
from qlaift._validation.stock import names


class Pair(NamedTuple):
    """The conventions of a currency pair."""

    name: str  # as its spot is written
    calendar: str
    spot_lag: int
    payment_lag: int
    pip: float
    # Where the spot date follows the market, the holidays of the currencies other than the dollar.
    foreign_calendar: str | None = None

    def days_to_spot(self) -> int:
        """The pair's business days from today to the spot date, which is what QuantLib's helpers take."""
        if not self.foreign_calendar:
            return self.spot_lag
        foreign, own = names.calendar(self.foreign_calendar), names.calendar(self.calendar)
        today = ql.Settings.instance().evaluationDate
        # Given a trading calendar, this helper starts on the market's spot date.
        trading = ql.JointCalendar(own, ql.UnitedStates(ql.UnitedStates.FederalReserve))
        unused = ql.makeQuoteHandle(1.0)
        dates = ql.Period("1W"), self.spot_lag, foreign, ql.Following, False
        swap = ql.FxSwapRateHelper(unused, unused, *dates, True, ql.YieldTermStructureHandle(), trading)
        return int(own.businessDaysBetween(own.adjust(today), swap.earliestDate()))

    def after_today(self, days: int) -> Any:
        """The date that is this many of the pair's business days after today."""
        calendar = names.calendar(self.calendar)
        return calendar.advance(calendar.adjust(ql.Settings.instance().evaluationDate), days, ql.Days)

    def spot_date(self) -> Any:
        return self.after_today(self.days_to_spot())


def written_pairs(spec: MarketSpec) -> list[str]:
    """The pairs that have a spot quote or a constant rate, each the way round that the market writes it."""
    return [str(quote.tenor) for quote in spec.quotes if quote.kind == "fx_spot"] + list(spec.fx)


def first_index(spec: MarketSpec, currency: str) -> str | None:
    """The first index of the first curve in this currency that has one."""
    return next((curve.indexes[0] for curve in spec.curves if curve.currency == currency and curve.indexes), None)


def _calendar_of(spec: MarketSpec, *currencies: str) -> str:
    firsts = filter(None, (first_index(spec, code) for code in currencies))
    return "+".join(dict.fromkeys(spec.indexes[index].fixing_calendar for index in firsts)) or "WeekendsOnly"


def pair_of(spec: MarketSpec, one: str, other: str) -> Pair:
    """The conventions of the pair of two currencies, in either order: as stated, or else the defaults."""
    name = other + one if other + one in written_pairs(spec) else one + other
    stated = {**spec.pair_terms.get(one + other, {}), **spec.pair_terms.get(other + one, {})}
    pair = Pair(name, _calendar_of(spec, name[:3], name[3:]), 2, 2, 0.01 if name[3:] == "JPY" else 0.0001)
    if "calendar" not in stated and "spot_lag" not in stated:
        foreign = {one, other} - {"USD"}
        pair = pair._replace(spot_lag=1 if foreign == {"CAD"} else 2, foreign_calendar=_calendar_of(spec, *foreign))
    return pair._replace(**stated)


def link_of(spec: MarketSpec, curve: CurveSpec) -> tuple[Pair, dict[str, int]]:
    """For a curve with foreign collateral: the currency pair, and the numbers of both curves by currency."""
    numbers = {other.currency: k for k, other in enumerate(spec.curves) if other.name in (curve.name, curve.collateral)}
    return pair_of(spec, *numbers), numbers


class Exchange:
    """FX spots, forwards and today's rates, from the QuantLib curves that are linked now."""

    def __init__(self, spec: MarketSpec, handles: Sequence[Any], quotes: Sequence[Any]) -> None:
        self._spots = {
            str(quote.tenor): quotes[k] for k, quote in enumerate(spec.quotes) if quote.kind == "fx_spot"
        } | {name: ql.SimpleQuote(rate) for name, rate in spec.fx.items()}
        self._links = {
            pair.name: (pair.spot_date(), handles[curves[pair.name[:3]]], handles[curves[pair.name[3:]]])
            for pair, curves in (link_of(spec, curve) for curve in spec.curves if curve.collateral)
        }
        self._today = ql.Date(spec.asof)
        self._rates: dict[tuple[str, str], Any] = {}
        self._outrights: dict[tuple[str, Any], Any] = {}

    def spot(self, pair: str) -> float:
        return float(self._spots[pair].value())

    def forward(self, pair: str, day: Any) -> float:
        if pair not in self._links:
            return self.spot(pair)
        spot_date, base_curve, quote_curve = self._links[pair]
        carry = (
            base_curve.discount(day)
            / base_curve.discount(spot_date)
            * quote_curve.discount(spot_date)
            / quote_curve.discount(day)
        )
        return float(self.spot(pair) * carry)

    def rate(self, source: str, target: str) -> Any:
        """A SimpleQuote of today's price of one `source` in `target`, which `settle` updates."""
        return self._rates.setdefault((source, target), ql.SimpleQuote(1.0))

    def outright(self, pair: str, day: Any) -> Any:
        """A SimpleQuote of the outright forward to `day`, which `settle` updates."""
        return self._outrights.setdefault((pair, day), ql.SimpleQuote(self.spot(pair)))

    def reset(self) -> None:
        """Sets each outright to its spot, from which `settle` first starts."""
        for (pair, _), quote in self._outrights.items():
            quote.setValue(self.spot(pair))

    def settle(self) -> None:
        """Updates the outrights until they agree with the curves, and then today's rates.

        An FX swap's helper takes its near date's outright as given, though that depends on the curve it fits. Each
        round cuts the outright's error by the ratio of points to spot, so a few leave none.
        """
        for _ in range(20):
            wanted = [(quote, self.forward(*key)) for key, quote in self._outrights.items()]
            stale = [(quote, value) for quote, value in wanted if abs(value / quote.value() - 1) > 1e-13]
            if not stale:
                break
            for quote, value in stale:
                quote.setValue(value)
        self.convert()

    def convert(self) -> None:
        """Updates the quotes that `rate` has handed out."""
        today = {pair: self.forward(pair, self._today) for pair in self._spots}
        for currencies, quote in self._rates.items():
            quote.setValue(cross_rate(today, *currencies))
