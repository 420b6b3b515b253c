"""Trade-level detail: par rates, leg NPVs, accrued interest and cash flows."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from qlaift._base.arrays import totals
from qlaift._base.errors import InputError, listing
from qlaift._base.table import PERCENT, Style, Table
from qlaift._base.types import Bools, Floats, Ints, Records
from qlaift._rates.book.position import Position
from qlaift._rates.calibration.fit import Fit
from qlaift._rates.cashflows.coupons import FRAS, NEVER, NO_CURVE, NO_INDEX, OVER_TODAYS, CouponKind, coupons, joined
from qlaift._rates.cashflows.indexes import FixingContext
from qlaift._rates.cashflows.missing_fixings import require_fixings
from qlaift._rates.cashflows.options import OPTIONLETS, OPTIONS, SWAPTIONS
from qlaift._rates.cashflows.resolve import resolve
from qlaift._rates.dates import as_date, iso
from qlaift._rates.market.pricer import Pricer

# Of the search for a par rate that compounds.
MOST_STEPS = 40
LARGEST_STEP = 0.02
SLOPE_STEP = 1e-6
RATE_TOLERANCE = 1e-12


def coupon_values(
    fit: Fit, fixing_context: FixingContext, table: Records, currency: str | None = None, **options: bool
) -> Floats:
    """Each coupon's value in `currency`, or else in its own. The options are those of `resolve`."""
    pricer = Pricer(resolve(table, fixing_context, **options), fit.curves, currency, is_plain=True)
    return np.asarray(pricer.values(fit.state, np.arange(len(table)), len(table)))


def required_values(
    fit: Fit, fixing_context: FixingContext, table: Records, position: Position, **options: bool
) -> Floats:
    """The values of some of a position's coupons in another market. It is an error if that lacks a fixing, or gives an
    option no value.
    """
    flows = require_fixings(resolve(table, fixing_context, **options), fixing_context, position.ids)
    with np.errstate(invalid="ignore"):
        values = Pricer(flows, fit.curves, position.currency).values(fit.state, np.arange(len(table)), len(table))
    if flows.options and len(owners := np.unique(table["owner"][np.isnan(values)])):
        raise InputError(
            f"the options of {listing([position.ids[k] for k in owners])} have no value on {iso(fit.model.asof)}, as a "
            "volatility is below zero, or a rate below the negative of its shift. Price them on that market."
        )
    return np.asarray(values)


def require_values(fit: Fit, position: Position) -> None:
    """Raises if an option has no value. Off the tape it would be NaN, or the value at a volatility below zero."""
    if fit.model.volatilities:
        position.value(fit.state)


def bears_interest(table: Records) -> Bools:
    """Which coupons accrue interest, unlike a principal, a fee, an FRA or a swaption."""
    return ~np.isin(table["kind"], (CouponKind.PAYMENT, *FRAS, *SWAPTIONS))


def accruing(table: Records) -> Records:
    """The coupons that have accrued interest."""
    return as_paid(np.compress((table["elapsed"] != 0) & bears_interest(table), table))


def as_paid(table: Records) -> Records:
    """A copy of the coupons that gives the amounts actually paid.

    It drops the factor for a pricing engine's spot lag, which belongs to a coupon's FX conversion, not its amount.
    """
    table = joined([table])
    table["reset_curve"][table["reset_fixing"] == OVER_TODAYS] = NO_CURVE
    return table


def as_payments(table: Records) -> tuple[Ints, Ints]:
    """The row that stands for each payment, and each coupon's payment. A coupon is paid with its cap and its floor."""
    leaders = np.arange(len(table))
    is_optionlet = np.isin(table["kind"], list(OPTIONLETS.values()))
    if is_optionlet.any():
        rows = np.append(np.flatnonzero(np.isin(table["kind"], list(OPTIONLETS))), np.flatnonzero(is_optionlet))
        periods = np.column_stack([table[name][rows] for name in ("owner", "leg", "index", "start", "end", "pay")])
        _, first, period = np.unique(periods, axis=0, return_index=True, return_inverse=True)
        leaders[rows] = np.where(is_optionlet[rows], rows[first[period.ravel()]], rows)
    return np.unique(leaders, return_inverse=True)


def _are_fx_forwards(position: Position) -> Bools:
    """Which trades are two payments in different currencies."""
    table = position.coupons
    owner = table["owner"]
    count = len(position)
    currency = np.unique(position.fixing_context.currencies, return_inverse=True)[1][table["discount"]]
    has_coupons = totals(owner, (table["kind"] != CouponKind.PAYMENT).astype(float), count) > 0
    has_two_currencies = totals(owner, np.where(table["leg"] == 0, currency, -currency), count) != 0
    return np.asarray((np.bincount(owner, minlength=count) == 2) & ~has_coupons & has_two_currencies)


def _par_rates(fit: Fit, position: Position, values: Floats) -> Floats:
    """Each trade's par rate: the fixed rate, or else the first leg's spread, at which it is worth nothing.

    For an FX forward it is the outright, and an option has none. `values` are the coupons' present values.
    """
    table = position.coupons
    count = len(position)
    owner = table["owner"]
    kind = table["kind"]
    leg = table["leg"]

    def has(condition: Bools) -> Bools:
        return totals(owner, condition.astype(float), count) > 0

    is_forward = _are_fx_forwards(position)
    is_quoted = (leg == 0) & ((kind != CouponKind.PAYMENT) | is_forward[owner])
    is_fixed = (table["index"] == NO_INDEX) & (kind != CouponKind.PAYMENT)
    is_first_fixed = is_fixed & (leg == np.where(has(is_fixed & (leg == 0)), 0, 1)[owner])
    is_quoted = np.where(has(is_fixed)[owner], is_first_fixed, is_quoted)
    is_quoted &= ~has(is_quoted & np.isin(kind, OPTIONS))[owner]  # a spread would move a bound's strike too
    quoted = np.compress(is_quoted, table)
    compounds = quoted["kind"] == CouponKind.STRAIGHT_COMPOUNDING
    rest = totals(owner, values * ~is_quoted, count)

    def npvs(rates: Floats) -> Floats:
        signed = np.where(np.isin(quoted["kind"], FRAS), -1, 1) * rates[quoted["owner"]]
        quoted["rate"] = np.where(compounds, 0.0, signed)
        quoted["inner_rate"] = np.where(compounds, signed, 0.0)
        at_rates = coupon_values(fit, position.fixing_context, quoted, position.currency)
        return rest + totals(quoted["owner"], at_rates, count)

    is_swap = has(np.isin(kind, FRAS)) | (has(leg == 0) & has(leg == 1) & ~has(leg > 1))
    return np.where(is_swap, _roots(npvs, count) if compounds.any() else _linear_roots(npvs, count), np.nan)


def _linear_roots(function: Callable[[Floats], Floats], count: int) -> Floats:
    """Where each value of a function is zero, if each is linear in its own argument; NaN for a constant."""
    at_zero = function(np.zeros(count))
    slope = function(np.ones(count)) - at_zero
    return np.asarray(np.divide(-at_zero, slope, np.full(count, np.nan), where=slope != 0))


def _roots(function: Callable[[Floats], Floats], count: int) -> Floats:
    """The same for values that compound their argument, a rate, by Newton's method. NaN where that finds none."""
    rates = np.zeros(count)
    for _ in range(MOST_STEPS):
        values = function(rates)
        slopes = (function(rates + SLOPE_STEP) - values) / SLOPE_STEP
        steps = np.divide(-values, slopes, np.full(count, np.nan), where=slopes != 0)
        rates += np.clip(np.nan_to_num(steps), -LARGEST_STEP, LARGEST_STEP)
        if not (abs(steps) > RATE_TOLERANCE).any():
            break
    return np.where(abs(steps) <= RATE_TOLERANCE, rates, np.nan)


def trade_table(fit: Fit, position: Position, bumped: Mapping[int, float] | None = None) -> Table:
    """Each trade's NPV, par rate, leg NPVs and accrued interest.

    `bumped` maps a trade's row to its NPV, for the trades that QuantLib's engines price instead of the tape.
    """
    trades = position.trades
    table = position.coupons
    count = len(position)
    require_values(fit, position)
    values = coupon_values(fit, position.fixing_context, table, position.currency)
    begun = accruing(table)
    accrued = coupon_values(fit, position.fixing_context, begun, position.currency, discounted=False, to_date=True)
    legs = range(max(2, int(table["leg"].max(initial=0)) + 1))
    columns: dict[str, Any] = {
        "id": trades.ids,
        "book": trades.groups,
        "npv": totals(table["owner"], values, count),
        "par_rate": _par_rates(fit, position, values),
        **{f"leg_{leg}_npv": totals(table["owner"], values * (table["leg"] == leg), count) for leg in legs},
        "accrued": totals(begun["owner"], accrued, count),
    }
    if bumped:
        for name in columns.keys() - {"id", "book"}:
            columns[name][list(bumped)] = list(bumped.values()) if name == "npv" else np.nan
        columns["priced_by"] = ["engine" if row in bumped else "tape" for row in range(count)]
    rate_styles = [".6f" if is_forward else PERCENT for is_forward in _are_fx_forwards(position).tolist()]
    styles: dict[str, Style] = {"par_rate": rate_styles}
    return Table(f"Trades, in {position.currency}", columns, styles)


def cash_flow_table(fit: Fit, position: Position) -> Table:
    """Every cash flow still to be paid, with its amount, discount factor and present value.

    An option counts at its expected amount. A swaption is one flow on its expiry.
    """
    require_values(fit, position)
    table = position.coupons
    fixing_context = position.fixing_context
    table = np.compress((table["accrual"] != 0) | (table["start"] == table["end"]), table)  # not those gone ex-coupon
    table = np.take(as_paid(table), np.lexsort((table["pay"], table["leg"], table["owner"])))
    amounts = coupon_values(fit, fixing_context, table, discounted=False)
    rows, payment = as_payments(table)
    if len(rows) < len(table):
        table, amounts = np.take(table, rows), totals(payment, amounts, len(rows))
    unit_payments = coupons(len(table), kind=CouponKind.PAYMENT, rate=1.0, pay=table["pay"], discount=table["discount"])
    discounts = coupon_values(fit, fixing_context, unit_payments)
    is_coupon = table["kind"] != CouponKind.PAYMENT
    for name in ("nominal", "reset", "reset_fixing", "reset_curve"):
        unit_payments[name] = table[name]
    notionals = coupon_values(fit, fixing_context, unit_payments, discounted=False)
    size = notionals * table["accrual"]
    has_rate = bears_interest(table) & (size != 0)
    columns = {
        "id": [position.ids[k] for k in table["owner"].tolist()],
        "leg": table["leg"].astype(int),
        "index": ["" if k == NO_INDEX else fixing_context.indexes[k].name for k in table["index"].tolist()],
        **{name: [as_date(day) if day else None for day in table[name]] for name in ("start", "end", "pay")},
        "currency": [fixing_context.currencies[k] for k in table["discount"].tolist()],
        "notional": np.where(is_coupon, notionals, np.nan),
        "rate": np.divide(amounts, size, np.full(len(table), np.nan), where=has_rate),
        "amount": amounts,
        "discount": discounts,
        "pv": amounts * discounts,
        "fixing": [as_date(day) if day < NEVER else None for day in table["fixing"]],
    }
    return Table(
        "Cash flows, each in its own currency; paid ones are negative", columns, {"rate": PERCENT, "discount": ".8f"}
    )
