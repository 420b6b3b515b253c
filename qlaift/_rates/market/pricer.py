"""Present values as a function of the curves' state: a sparse product, an exponential and another product."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from qlaift._base.arrays import distinct_rows, totals
from qlaift._base.errors import UnsupportedError
from qlaift._base.types import Floats, Ints
from qlaift._rates.cashflows.coupons import NO_CURVE
from qlaift._rates.cashflows.options import PARTS
from qlaift._rates.cashflows.resolve import OptionFlows, ResolvedFlows, UnderlyingFlows, numbered
from qlaift._rates.matrices import product, stacked
from qlaift.ad._sparse import Sparse


class Curves(Protocol):
    """What a pricer needs of curves. `CurveSet` says what each method gives."""

    def basis(self, points: Ints) -> tuple[Sparse, list[tuple[int, Ints]]]: ...

    def log_discounts(self, curve: int, state: Any, dates: Ints) -> Any: ...

    def exchange(self, conversions: Sequence[tuple[str, str]]) -> Sparse: ...


def _signed_sum(matrix: Sparse, *parts: tuple[Ints, int]) -> Sparse:
    """Row i adds the i-th of each part's rows of `matrix`, times that part's sign. The row −1 adds nothing."""
    return matrix.sum_rows([rows for rows, _ in parts], [[sign] for _, sign in parts])


def _fx_factors(
    flows: ResolvedFlows, currency: str | None, curves: Curves, basis: Sparse, reset_start: Ints, reset_end: Ints
) -> tuple[Sparse, Ints] | None:
    """The FX factors that resets and conversion put on coupons; None if no coupon has one.

    Returns the logarithms of the distinct factors as a matrix on the state, and each coupon's row in it, or −1.
    """
    resets = flows.resets
    currencies = flows.currencies
    count = len(flows.pay)
    is_affected = np.array([currency not in (None, code) for code in currencies] + [False])[flows.discount]
    is_affected[resets.coupon] = True
    if not is_affected.any():
        return None
    columns = np.stack([flows.discount, np.full(count, NO_CURVE), np.full(count, -1), np.full(count, -1)])
    columns[1:, resets.coupon] = resets.curve, reset_start, reset_end
    columns = columns[:, is_affected]
    examples, place = distinct_rows(*columns)
    discount, source, start, end = (np.asarray(column[examples]) for column in columns)
    # A nominal goes from its own currency to the coupon's, and the coupon from there to the one reported.
    source = np.where(source == NO_CURVE, discount, source)
    examples, route = distinct_rows(discount, source)
    conversions = [(currencies[source[k]], currencies[discount[k]]) for k in examples]
    conversions += [(currencies[discount[k]], currency or currencies[discount[k]]) for k in examples]
    rows = stacked([basis, curves.exchange(conversions)])
    route = basis.height + route
    factors = _signed_sum(rows, (start, 1), (end, -1), (route, 1), (route + len(examples), 1))
    factor = np.full(count, -1)
    factor[is_affected] = place
    return factors, factor


class _PeriodWindows:
    """What underlying reset periods add to the windows of the coupons that are a function of them."""

    def __init__(self, underlying: UnderlyingFlows, windows: int, curves: Curves) -> None:
        steps, count = underlying.steps, underlying.periods
        self._pricer = Pricer(underlying.flows, curves)
        self._interest = self._pricer.weights(underlying.period, count)
        self._windows = Sparse.of(
            steps.window, steps.period + count * steps.is_compounded, steps.sign, (windows, 2 * count)
        )

    def __call__(self, state: Any) -> Any:
        interest = product(self._interest, self._pricer.terms(state))
        return product(self._windows, np.concatenate([interest, np.log1p(interest)]))


class OptionWindows:
    """The values of options, each in its window."""

    def __init__(self, options: OptionFlows, windows: int, curves: Curves) -> None:
        from qlaift._rates.market.option_values import OptionValues, Volatilities  # swaps need not wait for it

        if not isinstance(curves, Volatilities):
            raise UnsupportedError("an option cannot be priced on curves alone.")
        count = len(options.table)
        self._pricer = Pricer(options.flows, curves)
        self._parts = self._pricer.weights(options.parts.part * count + options.parts.option, PARTS * count)
        self.values = OptionValues(options, curves)
        self._windows = Sparse.of(options.window[self.values.order], np.arange(count), 1.0, (windows, count))

    def parts(self, state: Any) -> Any:
        return product(self._parts, self._pricer.terms(state))

    def __call__(self, state: Any) -> Any:
        return product(self._windows, self.values(state, self.parts(state)))


class Pricer:
    """Prices resolved flows on the curves' state. A term that several coupons share is computed once.

    Values are in `currency` at today's FX rates, or without one in each coupon's currency. Terms are sorted so that the
    tape can take them as vectors. `is_plain` skips that, for a pricer that is never taped.
    """

    def __init__(
        self, flows: ResolvedFlows, curves: Curves, currency: str | None = None, *, is_plain: bool = False
    ) -> None:
        terms, steps = flows.terms, flows.steps
        self._curves, self._coupon, self._weight = curves, terms.coupon, terms.weight
        points, (pay, start, end, step_start, step_end, *resets) = numbered(*flows.points())
        self._count = len(pay)
        basis, self._curved = curves.basis(points)
        self._size = basis.width - sum(len(dates) for _, dates in self._curved)  # of the state without volatilities

        examples, place = distinct_rows(step_start, step_end, steps.ratio, steps.is_compounded)
        self._step_growth = _signed_sum(basis, (step_start[examples], 1), (step_end[examples], -1))
        self._step_ratio = steps.ratio[examples]
        self._step_is_compounded = steps.is_compounded[examples]
        self._windows = Sparse.of(steps.window, place, steps.sign, (flows.windows, len(examples)))
        self._period_windows = flows.underlying and _PeriodWindows(flows.underlying, flows.windows, curves)
        self._option_windows = flows.options and OptionWindows(flows.options, flows.windows, curves)

        parts = [(pay[terms.coupon], 1), (end, -1), (start, 1)]  # so that a payment at the end cancels exactly
        if fx := _fx_factors(flows, currency, curves, basis, *resets):
            fx_logs, factor_of_coupon = fx
            factor = factor_of_coupon[terms.coupon]
            parts.append((np.where(factor < 0, -1, basis.height + factor), 1))
            basis = stacked([basis, fx_logs])
        in_windows = (terms.window, terms.is_linear) if flows.windows else ()
        examples, place = distinct_rows(*(positions for positions, _ in parts), *in_windows)
        window, is_linear = terms.window[examples], terms.is_linear[examples]
        in_exponent = np.where((window >= 0) & ~is_linear, basis.height + window, -1)
        parts = [(positions[examples], sign) for positions, sign in parts]
        exponents = _signed_sum(basis.with_identity(flows.windows), *parts, (in_exponent, 1))
        order = np.arange(exponents.height) if is_plain else exponents.order_by_pattern()
        order = order[np.argsort(is_linear[order], kind="stable")]
        self._exponents = exponents.take(order)
        self._linear_windows = window[order][is_linear[order]]
        rank = np.empty_like(order)
        rank[order] = np.arange(len(order))
        self._term = rank[place]

    def weights(self, rows: Ints, count: int) -> Sparse:
        """The matrix that adds each coupon's terms to that coupon's row, out of `count`."""
        return Sparse.of(rows[self._coupon], self._term, self._weight, (count, self._exponents.height))

    def _forecast_windows(self, inputs: Any) -> Any:
        steps = self._step_ratio * np.expm1(product(self._step_growth, inputs))
        if self._step_is_compounded.all():
            steps = np.log1p(steps)
        elif self._step_is_compounded.any():
            steps = np.where(self._step_is_compounded, np.log1p(steps), steps)
        return product(self._windows, steps)

    def terms(self, state: Any) -> Any:
        """The value of each distinct term, for a weight of one. `state` may be plain or taped."""
        inputs = state if len(state) == self._size else state[: self._size]
        if self._curved:
            inputs = np.concatenate([inputs, *(self._curves.log_discounts(c, state, at) for c, at in self._curved)])
        if not self._windows.height:
            return np.exp(product(self._exponents, inputs))
        parts = [self._forecast_windows(inputs)] if len(self._step_ratio) else []
        parts += [inner(state) for inner in (self._period_windows, self._option_windows) if inner]
        windows = sum(parts[1:], parts[0])
        terms = np.exp(product(self._exponents, np.concatenate([inputs, windows])))
        if not len(self._linear_windows):
            return terms  # as they are, so that the tape can fuse their sum
        split = len(terms) - len(self._linear_windows)
        return np.concatenate([terms[:split], terms[split:] * windows[self._linear_windows]])

    def values(self, state: Any, rows: Ints, count: int) -> Any:
        """The coupons' present values, added up into `count` rows. `rows` gives each coupon's row."""
        return product(self.weights(rows, count), self.terms(state))

    def coupon_values(self, state: Floats) -> Floats:
        """Each coupon's present value at a plain state."""
        return totals(self._coupon, self._weight * self.terms(state)[self._term], self._count)
