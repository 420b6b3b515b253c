"""A quotes file's rows as coupons, with the dates and pillars of the equivalent QuantLib helpers."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import QuantLib as ql

from qlaift._base.errors import InputError
from qlaift._base.types import Records
from qlaift._base.words import OVERNIGHT
from qlaift._dates import names
from qlaift._files.coupons.cross_currency import basis_swap, swap_points
from qlaift._files.terms.conventions import Conventions, tenor_end
from qlaift._files.terms.legs import fixed_leg, floating_leg, rate_index
from qlaift._files.terms.specs import TWO_SWAPS, MarketSpec, QuoteSpec
from qlaift._rates.cashflows.coupons import CouponKind, by_owner, coupons, joined, par_quote, rate_quote, simple_rate
from qlaift._rates.matrices import runs
from qlaift._trades.coupons.legs import LegBuilder

# Coupons and the pillar; no coupons if the quote has expired.
Built = tuple[Records, int]


def future_period(quote: QuoteSpec) -> tuple[int, int]:
    """From IMM date to IMM date, or the calendar month."""
    assert isinstance(quote.tenor, tuple)
    first = ql.Date(1, quote.tenor[1], quote.tenor[0])
    start, end = first, first + ql.Period(1 if quote.kind == "future_1m" else 3, ql.Months)
    if quote.kind == "future":
        start, end = (ql.Date.nthWeekday(3, ql.Wednesday, day.month(), day.year()) for day in (start, end))
    return start.serialNumber(), end.serialNumber()


def deposit_terms(quote: QuoteSpec, terms: Conventions) -> tuple[str, int]:
    """A deposit's tenor and its days to settlement."""
    assert isinstance(quote.tenor, str)
    lags = {OVERNIGHT: 0, "TN": 1, "SN": terms.spot_lag}
    return (OVERNIGHT, lags[quote.tenor]) if quote.tenor in lags else (quote.tenor, terms.fixing_days)


def basis_legs(quote: QuoteSpec, market: MarketSpec) -> tuple[Conventions, Conventions]:
    """The leg that carries the spread, and the other. Both follow the schedule terms of the curve's index."""
    own = market.conventions_of(quote)
    other = replace(market.indexes[quote.other_index or ""], **own.schedule_terms())
    on_other = quote.spread_on == other.name if quote.spread_on else names.period(other.tenor) < names.period(own.tenor)
    return (other, own) if on_other else (own, other)


def swap_dates(quote: QuoteSpec, terms: Conventions, market: MarketSpec) -> tuple[int, int]:
    """The start and the unadjusted maturity."""
    start = market.start_of(quote, terms)
    return start, quote.tenor[1] if isinstance(quote.tenor, tuple) else tenor_end(
        start, str(quote.tenor), terms, market.calendars
    )


def two_swaps(quote: QuoteSpec, market: MarketSpec) -> list[Conventions]:
    """That of the longer tenor, then that of the shorter; in a tie the curve's comes first."""
    own, other = market.conventions_of(quote), market.indexes[quote.other_index or ""]
    return [other, own] if names.period(own.tenor) < names.period(other.tenor) else [own, other]


def _simple_rate(quote: QuoteSpec, terms: Conventions, index: int, builder: LegBuilder) -> Built:
    calendar, kind = builder.calendars[terms.fixing_calendar], CouponKind.IBOR
    today = [builder.asof]
    if quote.kind == "deposit":
        tenor, lag = deposit_terms(quote, terms)
        start = int(calendar.advance(today, lag)[0])
    elif quote.kind == "fra":
        assert isinstance(quote.tenor, tuple)
        spot = calendar.advance(today, terms.fixing_days)
        start, tenor = int(builder.index_advance(spot, f"{quote.tenor[0]}M", rate_index(terms))[0]), terms.tenor
    else:
        (start, end), tenor = future_period(quote), terms.tenor
    if quote.kind.startswith("future") and terms.is_overnight:
        kind = CouponKind.COMPOUNDED_FUTURE if quote.kind == "future" else CouponKind.AVERAGED
    else:
        end = int(builder.index_advance([start], tenor, rate_index(terms))[0])
    if (start < builder.asof) if kind == CouponKind.IBOR else (end <= builder.asof):
        return coupons(0), end
    span = float(names.day_count(terms.day_count)(start, end))
    return rate_quote(simple_rate(kind, index, start, end, span, quote.convexity)), end


def _swaps(quotes: Sequence[QuoteSpec], terms: Conventions, market: MarketSpec, builder: LegBuilder) -> list[Built]:
    """Quotes that differ only in their dates."""
    start, end = np.array([swap_dates(quote, terms, market) for quote in quotes]).T
    discount = market.curves[market.curve_named(quotes[0].curve)].discount
    if quotes[0].kind == "basis" and quotes[0].spread_on != TWO_SWAPS:
        legs = [floating_leg(leg, discount) for leg in basis_legs(quotes[0], market)]
    else:
        legs = [fixed_leg(terms, terms.currency, discount), floating_leg(terms, discount)]
    quoted, other = (builder.unit_legs(leg, start, end).table() for leg in legs)
    flows = by_owner(par_quote(other, quoted))
    # An overnight period that ends on a fixing holiday needs the curve up to the next fixing day.
    reach, floats = np.maximum(flows["pay"], flows["end"]), flows["last"] > 0
    lasts = builder.calendars[terms.fixing_calendar].adjust(flows["last"][floats], ql.Following)
    reach[floats], built = np.maximum(reach[floats], lasts), []
    quoted_rows, other_rows, all_rows = (runs(table["owner"]) for table in (quoted, other, flows))
    for k in range(len(quotes)):
        if k in quoted_rows and k in other_rows and quoted["end"][quoted_rows[k]][-1] > builder.asof:
            built.append((flows[all_rows[k]], int(reach[all_rows[k]].max())))
        elif end[k] > builder.asof:
            raise InputError("its start and maturity roll to the same day. Lengthen the tenor.")
        else:
            built.append((coupons(0), int(end[k])))
    return built


def _gaps(quotes: Sequence[QuoteSpec], market: MarketSpec, builder: LegBuilder) -> list[Built]:
    """Two-swap basis quotes. The shorter tenor's swap has legs 2 and 3."""
    longer, shorter = (_swaps(quotes, terms, market, builder) for terms in two_swaps(quotes[0], market))
    built = []
    for (first, pillar), (second, other_pillar) in zip(longer, shorter, strict=True):
        second["leg"] += 2
        built.append((joined([first, second] if len(first) and len(second) else []), max(pillar, other_pillar)))
    return built


def build_quotes(quotes: Sequence[QuoteSpec], market: MarketSpec, builder: LegBuilder) -> list[Built]:
    """Of quotes that are fitted, not direct."""
    groups: dict[object, list[int]] = {}
    for k, quote in enumerate(quotes):
        is_swap = quote.kind in ("ois", "swap", "basis")
        groups.setdefault(
            (market.conventions_of(quote), quote.other_index, quote.spread_on) if is_swap else k, []
        ).append(k)
    built: dict[int, Built] = {}
    pending = list(groups.values())
    while pending:
        members = pending.pop(0)
        first = quotes[members[0]]
        try:
            if first.spread_on == TWO_SWAPS:
                built.update(zip(members, _gaps([quotes[k] for k in members], market, builder), strict=True))
            elif first.kind in ("ois", "swap", "basis"):
                swaps = _swaps([quotes[k] for k in members], market.conventions_of(first), market, builder)
                built.update(zip(members, swaps, strict=True))
            elif first.kind == "xccy":
                built[members[0]] = basis_swap(first, market, builder)
            elif first.kind == "fx_swap":
                built[members[0]] = swap_points(first, market, builder)
            else:
                terms = market.conventions_of(first)
                built[members[0]] = _simple_rate(first, terms, builder.index_numbers[terms.name], builder)
        except (InputError, RuntimeError) as error:
            if len(members) == 1:
                raise InputError(f"{first.place}, quote {first.id}: {error}") from None
            pending += [[k] for k in members]  # to learn which one it was
    return [built[k] for k in range(len(quotes))]
