"""Coupons and fixings, resolved into terms that depend on log discount factors L alone."""

from collections.abc import Callable
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from qlaift._base.arrays import distinct_rows
from qlaift._base.errors import InputError, UnsupportedError
from qlaift._base.types import Bools, Floats, Ints, Records
from qlaift._rates.cashflows.coupons import AVERAGES, NEVER, NO_CURVE, NO_INDEX, OVER_TODAYS, CouponKind
from qlaift._rates.cashflows.indexes import FixingContext, Index
from qlaift._rates.cashflows.options import OPTIONS, OptionParts, fixing_dates
from qlaift._rates.cashflows.overnight import OvernightPeriod, observe, telescoping
from qlaift._rates.cashflows.pv_terms import Columns, ForecastSteps, FxResets, PeriodSteps, PvTerms
from qlaift._rates.cashflows.underlyings import ResetPeriods
from qlaift.ad._sparse import ranges

# A point is a curve and a date in one number. L is zero at the point 0.
DATE_BITS = 17
FLAGS_FOR_ONE_SORTED = 50  # a flag for every possible point is quicker than sorting, unless the points are few
_KIND_COUNT = max(CouponKind) + 1


def points(curves: Any, dates: Any) -> Ints:
    return np.where(curves == NO_CURVE, 0, ((np.asarray(curves, np.int64) + 1) << DATE_BITS) + dates)


def split_points(packed: Ints) -> tuple[Ints, Ints]:
    return (packed >> DATE_BITS) - 1, packed & ((1 << DATE_BITS) - 1)


def numbered(*columns: Ints) -> tuple[Ints, list[Ints]]:
    """The distinct points in the columns, ascending, and the columns as positions among them."""
    largest = max(int(column.max(initial=0)) for column in columns)
    if largest > FLAGS_FOR_ONE_SORTED * sum(map(len, columns)):
        used, places = np.unique(np.concatenate(columns), return_inverse=True)
        edges = accumulate(map(len, columns), initial=0)
        return used, [places[start:stop] for start, stop in pairwise(edges)]
    is_used = np.zeros(largest + 1, bool)
    for column in columns:
        is_used[column] = True
    used, position = np.flatnonzero(is_used), np.empty(len(is_used), np.int64)
    position[used] = np.arange(len(used))
    return used, [position[column] for column in columns]


class MissingFixings(NamedTuple):
    """Fixings that coupons need and the market lacks."""

    owner: Ints
    name: Any  # of the index or pair
    date: Ints


class UnderlyingFlows(NamedTuple):
    """The reset periods that some coupons are a function of, as undiscounted flows of their own."""

    flows: "ResolvedFlows"
    period: Ints  # of each coupon of those flows
    periods: int
    steps: PeriodSteps


class OptionFlows(NamedTuple):
    """Some options, and the flows that they are a function of. Each option's value is a window."""

    table: Records
    window: Ints
    first_fixing: Ints
    last_fixing: Ints
    intrinsic_until: int  # one whose last fixing is no later has no time value
    parts: OptionParts
    flows: "ResolvedFlows"  # of the parts


class ResolvedFlows(NamedTuple):
    """Coupons with their fixings applied, as terms that only the curves decide."""

    pay: Ints  # each coupon's point of payment
    discount: Ints  # and the curve that gives its currency
    currencies: tuple[str, ...]  # of each curve
    terms: PvTerms
    steps: ForecastSteps
    windows: int
    resets: FxResets
    missing: MissingFixings
    underlying: UnderlyingFlows | None
    options: OptionFlows | None

    def points(self) -> tuple[Ints, ...]:
        """The columns of points at which these flows need L."""
        terms, steps, resets = self.terms, self.steps, self.resets
        return self.pay, terms.start, terms.end, steps.start, steps.end, resets.start, resets.end

    def all_points(self) -> tuple[Ints, ...]:
        """The same, followed by those of their underlying reset periods and of their options' parts."""
        inner = [each.flows.all_points() for each in (self.underlying, self.options) if each]
        return sum(inner, self.points())


class _Resolver:
    """Collects the terms of a coupon table. Each `add_` method takes some of its rows."""

    def __init__(self, table: Records, fixing_context: FixingContext, to_date: bool) -> None:
        self.table, self.fixing_context, self.to_date = table, fixing_context, to_date
        self.terms = Columns(np.int64, np.float64, np.int64, np.int64, np.int64, np.bool_)
        self.steps = Columns(np.int64, np.int64, np.int64, np.float64, np.bool_, np.float64)
        self.period_steps = Columns(np.int64, np.int64, np.bool_, np.float64)
        self.missing = Columns(np.int64, object, np.int64)
        self.windows = 0
        self.nominal = table["nominal"].copy()
        self.resets = self.reset(np.flatnonzero(table["reset_curve"] != NO_CURVE))
        self.scale = self.nominal * table["elapsed" if to_date else "accrual"]
        self.fixed = self.scale * table["rate"]  # every coupon's amount that needs no forecast

    def flows(self, discounted: bool) -> ResolvedFlows:
        kinds, indexes, discounts = (self.table[name].astype(np.int64) for name in ("kind", "index", "discount"))
        present = np.flatnonzero(np.bincount(kinds)).tolist()
        if unknown := [kind for kind in present if kind not in {*_ON_AN_INDEX, *_ON_PERIODS, *OPTIONS}]:
            raise UnsupportedError(f"coupons of kind {unknown[0]} cannot be priced.")
        groups = (indexes + 1) * _KIND_COUNT + kinds
        for group in np.flatnonzero(np.bincount(groups)).tolist():
            number, kind = divmod(group - _KIND_COUNT, _KIND_COUNT)
            if number != NO_INDEX and (add := _ON_AN_INDEX.get(CouponKind(kind))):
                add(self, self.fixing_context.indexes[number], np.flatnonzero(groups == group))
        underlying = self.add_underlyings(kinds) if _ON_PERIODS.keys() & present else None
        options = self.add_options(kinds) if set(OPTIONS) & set(present) else None
        self.terms.add(np.arange(len(self.table)), self.fixed, 0, 0, -1, False)
        return ResolvedFlows(
            points(discounts, self.table["pay"]) * discounted,
            discounts,
            self.fixing_context.currencies,
            PvTerms(*self.terms.joined()),
            ForecastSteps(*self.steps.joined()),
            self.windows,
            self.resets,
            MissingFixings(*self.missing.joined()),
            underlying,
            options,
        )

    def known(self, name: str, rows: Ints, dates: Ints, rates: Floats, needs_todays: bool) -> Bools:
        """Which rows have fixed. Notes those whose `rates` are missing."""
        is_missing = (dates < self.fixing_context.asof + needs_todays) & np.isnan(rates)
        if is_missing.any():
            self.missing.add(self.table["owner"][rows[is_missing]], name, dates[is_missing])
        return np.asarray(is_missing | ~np.isnan(rates))

    def reset(self, rows: Ints) -> FxResets:
        """Converts the nominals whose FX rates have fixed, and returns the others."""
        if not len(rows):
            return FxResets(rows, rows, rows, rows)
        table, currencies = np.take(self.table, rows), self.fixing_context.currencies
        is_ahead, (examples, place) = np.ones(len(rows), bool), distinct_rows(table["reset_curve"], table["discount"])
        for number, example in enumerate(table[examples]):
            if example["reset_curve"] == example["discount"]:
                continue
            source, target = currencies[example["reset_curve"]], currencies[example["discount"]]
            own = np.flatnonzero(place == number)
            rates = self.fixing_context.fx_rates(source, target, dates := table["reset_fixing"][own])
            is_known = self.known(source + target, rows[own], dates, rates, False)
            self.nominal[rows[own[is_known]]] *= rates[is_known]
            is_ahead[own[is_known]] = False
        ahead = table[is_ahead]
        start, end = (points(ahead[name], ahead["reset"]) for name in ("reset_curve", "discount"))
        start[ahead["reset_curve"] == ahead["discount"]] = 0  # no FX reset, but a value as of a later date
        return FxResets(
            rows[is_ahead], start, end, np.where(ahead["reset_fixing"] == OVER_TODAYS, NO_CURVE, ahead["reset_curve"])
        )

    def forecast(self, index: Index, dates: Any) -> Ints:
        if index.curve == NO_CURVE and np.size(dates):
            raise InputError(f"no curve forecasts {index.name}, and a coupon on it has yet to fix. Add a curve for it.")
        return points(index.curve, dates)

    def add_growth(self, index: Index, rows: Ints, weights: Floats, start: Any, end: Any) -> None:
        """Adds weights · (P(start) / P(end) − 1)."""
        self.terms.add(rows, weights, self.forecast(index, start), self.forecast(index, end), -1, False)
        self.fixed[rows] -= weights

    def add_window(
        self,
        index: Index,
        rows: Ints,
        weights: Any,
        starts: Any,
        ends: Any,
        ratios: Any,
        kind: int = CouponKind.COMPOUNDED,
        sign: float = 1.0,
    ) -> None:
        """Adds weights · (exp(X) − 1) for the sum X of some steps, or weights · X for an average."""
        start, end = (self.forecast(index, np.asarray(dates)) for dates in (starts, ends))
        self.steps.add(self.windows, start, end, ratios, kind != CouponKind.AVERAGED, sign)
        self.terms.add(rows, weights, 0, 0, self.windows, kind in AVERAGES)
        self.fixed[rows] -= 0.0 if kind in AVERAGES else weights
        self.windows += 1

    def term_fixings(self, index: Index, rows: Ints) -> tuple[Bools, Floats]:
        """Which rows have fixed, and at what rates."""
        rates = index.fixings.on(dates := self.table["fixing"][rows])
        is_known = self.known(index.name, rows, dates, rates, self.fixing_context.needs_todays_fixing)
        return is_known, rates[is_known]

    def add_ibor(self, index: Index, rows: Ints) -> None:
        is_known, rates = self.term_fixings(index, rows)
        geared, ahead = self.scale[rows] * self.table["gearing"][rows], rows[~is_known]
        self.fixed[rows[is_known]] += geared[is_known] * rates
        weights = geared[~is_known] / self.table["span"][ahead]
        self.add_growth(index, ahead, weights, self.table["first"][ahead], self.table["last"][ahead])

    def add_fras(self, index: Index, rows: Ints) -> None:
        # N τ (g F − K) / (1 + F τ) = N τ (−K) − N (g + K τ) (1 / (1 + F τ) − 1), and the row's rate is −K.
        is_known, rates = self.term_fixings(index, rows)
        weights = self.fixed[rows] - self.nominal[rows] * self.table["gearing"][rows]
        self.fixed[rows[is_known]] += weights[is_known] * (1 / (1 + rates * self.table["accrual"][rows[is_known]]) - 1)
        ahead, weights, table = rows[~is_known], weights[~is_known], self.table[rows[~is_known]]
        own = table["span"] == table["accrual"]
        self.add_growth(index, ahead[own], weights[own], table["last"][own], table["first"][own])
        # One that starts on a holiday accrues over another period than its fixing does.
        for row, weight, fra in zip(ahead[~own], weights[~own], table[~own], strict=True):
            steps = [fra["first"]], [fra["last"]], fra["accrual"] / fra["span"]
            self.add_window(index, np.array([row]), weight, *steps, sign=-1.0)

    def add_overnight(self, index: Index, rows: Ints) -> None:
        table = np.take(self.table, rows)
        geared = self.scale[rows] * table["gearing"]
        until = np.minimum(table["last"], self.fixing_context.asof if self.to_date else table["end"])
        # Most coupons telescope whole; only the others are walked day by day.
        whole, growth, length, start, end = telescoping(table, until, index, self.fixing_context)
        self.fixed[rows[whole]] += (weights := geared[whole] / length) * (growth - 1.0)
        is_open = start < end
        self.add_growth(index, rows[whole][is_open], (weights * growth)[is_open], start[is_open], end[is_open])
        rest = np.flatnonzero(~whole)
        if not len(rest):
            return
        fields = [table[name][rest] for name in ("kind", "first", "last")] + [until[rest]]
        fields += [table[name][rest] for name in ("lookback", "lockout", "shifted")]
        examples, place = distinct_rows(*fields)
        order, counts = np.argsort(place, kind="stable"), np.bincount(place)
        for example, stop, count in zip(examples, np.cumsum(counts), counts, strict=True):
            same = rest[order[stop - count : stop]]
            self.add_period(
                index, OvernightPeriod(*(field[example].item() for field in fields)), rows[same], geared[same]
            )

    def add_period(self, index: Index, period: OvernightPeriod, rows: Ints, geared: Floats) -> None:
        days = observe(period, index, self.fixing_context)
        if len(days.missing):
            owners = self.table["owner"][rows]
            self.missing.add(np.repeat(owners, len(days.missing)), index.name, np.tile(days.missing, len(rows)))
        is_average = period.kind in AVERAGES
        if is_average:
            # QuantLib divides the sum by the coupon's own accrual, which then cancels.
            weights = geared / self.table["elapsed" if self.to_date else "accrual"][rows]
            self.fixed[rows] += weights * days.known
        else:
            self.fixed[rows] += geared / days.length * (days.known - 1.0)
            weights = geared / days.length * days.known
        if not is_average and len(days.ratios) == 1 and days.ratios[0] == 1.0:
            self.add_growth(index, rows, weights, days.starts, days.ends)
        elif len(days.ratios):
            self.add_window(index, rows, weights, days.starts, days.ends, days.ratios, period.kind)

    def add_underlyings(self, kinds: Ints) -> UnderlyingFlows:
        """Adds every coupon that is a function of reset periods, and resolves those."""
        rows = np.flatnonzero(np.isin(kinds, list(_ON_PERIODS)))
        periods = ResetPeriods.of(np.take(self.table, rows), self.fixing_context.underlyings, self.to_date)
        for kind, add in _ON_PERIODS.items():
            chosen = np.flatnonzero(kinds[rows] == kind)
            add(self, rows[chosen], periods._replace(first=periods.first[chosen], counts=periods.counts[chosen]))
        flows = _Resolver(periods.coupons, self.fixing_context, self.to_date).flows(discounted=False)
        self.missing.add(*flows.missing)
        return UnderlyingFlows(flows, periods.period, len(periods.fractions), PeriodSteps(*self.period_steps.joined()))

    def add_options(self, kinds: Ints) -> OptionFlows | None:
        """Adds every option, and resolves its parts. What has accrued of an option is its intrinsic value."""
        years = self.table["elapsed" if self.to_date else "accrual"]
        rows = np.flatnonzero(np.isin(kinds, OPTIONS) & (years != 0))
        if not len(rows):
            return None
        table = np.take(self.table, rows)
        windows = self.windows + np.arange(len(rows))
        self.windows += len(rows)
        self.terms.add(rows, self.scale[rows] * table["gearing"], 0, 0, windows, True)
        parts = OptionParts.of(table, self.fixing_context, self.to_date)
        flows = _Resolver(parts.coupons, self.fixing_context, self.to_date).flows(discounted=True)
        self.missing.add(*flows.missing)
        until = NEVER if self.to_date else self.fixing_context.asof
        return OptionFlows(table, windows, *fixing_dates(table, self.fixing_context), until, parts, flows)

    def period_windows(self, first: Ints, counts: Ints, is_compounded: bool, sign: float = 1.0) -> Ints:
        """New windows, each over `counts` consecutive reset periods from `first`."""
        windows = self.windows + np.arange(len(first))
        self.period_steps.add(np.repeat(windows, counts), ranges(first, counts), is_compounded, sign)
        self.windows += len(first)
        return windows

    def add_sums(self, rows: Ints, periods: ResetPeriods) -> None:
        geared = self.nominal[rows] * self.table["gearing"][rows]
        self.terms.add(rows, geared, 0, 0, self.period_windows(periods.first, periods.counts, False), True)

    def add_products(self, rows: Ints, periods: ResetPeriods) -> None:
        geared = self.nominal[rows] * self.table["gearing"][rows]
        self.terms.add(rows, geared, 0, 0, self.period_windows(periods.first, periods.counts, True), False)
        self.fixed[rows] -= geared

    def add_flat_compounding(self, rows: Ints, periods: ResetPeriods) -> None:
        # ISDA's recursion sums to ∏ (1 + v) − 1 + Σᵢ s τᵢ ∏ⱼ₌ᵢ₊₁ (1 + vⱼ).
        self.add_products(rows, periods)
        earlier = ranges(periods.first, periods.counts - 1)
        coupons = np.repeat(rows, periods.counts - 1)
        later_counts = np.repeat(periods.first + periods.counts, periods.counts - 1) - earlier - 1
        spreads = self.nominal[coupons] * self.table["rate"][coupons] * periods.fractions[earlier]
        self.terms.add(coupons, spreads, 0, 0, self.period_windows(earlier + 1, later_counts, True), False)
        np.subtract.at(self.fixed, coupons, spreads)

    def add_stub_fras(self, rows: Ints, periods: ResetPeriods) -> None:
        weights = self.fixed[rows] - self.nominal[rows] * self.table["gearing"][rows]  # as in `add_fras`
        self.terms.add(rows, weights, 0, 0, self.period_windows(periods.first, periods.counts, True, -1.0), False)
        self.fixed[rows] -= weights


# Every kind of coupon but an option is in one of these two tables, with what adds its terms apart from `rate`.
_ON_PERIODS: dict[CouponKind, Callable[[_Resolver, Ints, ResetPeriods], None]] = {
    CouponKind.SUMMED_PERIODS: _Resolver.add_sums,
    CouponKind.STRAIGHT_COMPOUNDING: _Resolver.add_products,
    CouponKind.SPREAD_EXCLUSIVE_COMPOUNDING: _Resolver.add_products,
    CouponKind.FLAT_COMPOUNDING: _Resolver.add_flat_compounding,
    CouponKind.STUB_FRA: _Resolver.add_stub_fras,
}
_ON_AN_INDEX: dict[CouponKind, Callable[[_Resolver, Index, Ints], None] | None] = {
    CouponKind.PAYMENT: None,
    CouponKind.FIXED: None,
    CouponKind.IBOR: _Resolver.add_ibor,
    CouponKind.FRA: _Resolver.add_fras,
    CouponKind.COMPOUNDED: _Resolver.add_overnight,
    CouponKind.AVERAGED: _Resolver.add_overnight,
    CouponKind.AVERAGED_BY_LOG: _Resolver.add_overnight,
    CouponKind.COMPOUNDED_FUTURE: _Resolver.add_overnight,
}


def resolve(
    table: Records, fixing_context: FixingContext, *, to_date: bool = False, discounted: bool = True
) -> ResolvedFlows:
    """The coupons' terms; with `to_date`, those of the interest accrued by the valuation date."""
    return _Resolver(table, fixing_context, to_date).flows(discounted)
