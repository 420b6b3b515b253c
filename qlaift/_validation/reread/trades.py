"""Trade files, against the trades as they were priced: their rows' types, dates and amounts."""

import re
from collections.abc import Sequence
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np

from qlaift._base.errors import counted
from qlaift._files.tables.options import ReadOptions
from qlaift._files.terms.specs import MarketSpec
from qlaift._files.trades.parsed import ParsedTrades
from qlaift._files.trades.schema import LEG_ROWS
from qlaift._trades.terms import FixedRate, IborRate
from qlaift._trades.trades import Leg, Payment
from qlaift._validation.reread import cells, options, trade_terms
from qlaift._validation.reread.cells import Meanings, one_of
from qlaift._validation.reread.tally import Row, Tally
from qlaift._validation.stock.options import stands_alone
from qlaift._validation.stock.pairs import pair_of

_AMOUNTS = ("id", "book", "direction", "notional", "other_notional", "start", "maturity", "rate", "spread")
_DIRECTIONS = one_of(("pay", "receive"), {"payer": "pay", "receiver": "receive", "rec": "receive"})


def _steps(unit: str, cell: Any) -> Meanings:
    steps = []
    for step in filter(str.strip, re.split("[|;]", str(cell))):
        day, _, value = map(str.strip, step.partition("="))
        days, values = set(cells.day(day)), set(cells.number(value, unit))
        if len(days) != 1 or len(values) != 1:
            return []
        steps.append((days.pop(), values.pop()))
    return [tuple(steps)]


def _agreed_rates(row: Row, leg: Leg, rate: IborRate) -> None:
    """A stub's cell may name indexes instead, which are compared with the leg's terms."""
    for column, indexes in (
        ("front_stub_rate", rate.front_stub),
        ("back_stub_rate", rate.back_stub),
        ("first_fixing", ()),
    ):
        if not indexes:
            row.compare(column, row.numbers(column), getattr(leg.bespoke, column), None)


def _amounts(row: Row, leg: Leg, notional: str, rate: str, direction: float, is_on_index: bool) -> None:
    """`notional` and `rate` name the leg's columns. `direction` is −1 if the row's is that of another leg."""
    bespoke = leg.bespoke
    if leg.notional and stands_alone(leg):
        row.compare("direction", options.DIRECTIONS, "buy" if leg.notional > 0 else "sell")
    elif leg.notional:
        row.compare("direction", _DIRECTIONS, "receive" if direction * leg.notional > 0 else "pay")
    row.compare(notional, row.numbers(notional), abs(leg.stated_notional), np.nan)
    row.compare("start", cells.day, leg.start)
    row.compare("maturity", cells.day, leg.end)
    row.compare(rate, row.numbers(rate), leg.rate, 0.0)
    sizes = tuple((day, abs(value)) for day, value in bespoke.notional_steps)
    row.compare("amortisation", partial(_steps, ""), sizes, ())
    row.compare(f"{rate}_steps", partial(_steps, row.units.get(f"{rate}_steps", "")), bespoke.rate_steps, ())
    row.compare("first_regular", cells.day, bespoke.first_regular, 0)
    row.compare("last_regular", cells.day, bespoke.last_regular, 0)
    if is_on_index and isinstance(leg.terms.rate, IborRate):
        _agreed_rates(row, leg, leg.terms.rate)


def _fee(row: Row, leg: Leg, fees: Sequence[Payment]) -> None:
    """`leg` is the one whose notional's currency the fee is in."""
    if not (fees or row.has("fee_date")):
        return
    row.compare("fee", row.numbers("fee"), sum((fee.notional * fee.rate for fee in fees), 0.0), 0.0)
    for fee in fees:
        row.compare("fee_date", cells.day, fee.date, None)
        row.tally.compare_default(row.place, "the fee's terms", leg.terms.payment._replace(lag=0), fee.terms)


def _forward(row: Row, spec: MarketSpec, sold: Payment, bought: Payment) -> None:
    currencies = sold.terms.currency, bought.terms.currency
    row.compare("type", trade_terms.KINDS, "fx_forward")
    row.compare("index", cells.code, bought.terms.currency + sold.terms.currency)
    for payment, sign in ((bought, 1), (sold, -1)):
        if payment.notional:
            row.compare("direction", one_of(("buy", "sell")), "buy" if sign * payment.notional > 0 else "sell")
        row.compare("notional", row.numbers("notional"), abs(payment.notional))
        row.compare("maturity", cells.day, payment.date)
        row.compare(
            "calendar", cells.as_written, payment.terms.adjustment.calendar, pair_of(spec, *currencies).calendar
        )
    row.compare("rate", row.numbers("rate", is_price=True), sold.rate)
    trade_terms.discounts(row, spec, [sold.terms, bought.terms], None)


def _leg_rows(rows: Sequence[Row], spec: MarketSpec, legs: Sequence[Leg], payments: Sequence[Payment]) -> None:
    rows[0].tally.compare_default(rows[0].place, "the number of legs", len(rows), len(legs), "that of its rows")
    for number, (row, leg) in enumerate(zip(rows, legs, strict=False)):
        _amounts(row, leg, "notional", "rate" if isinstance(leg.terms.rate, FixedRate) else "spread", 1, True)
        _fee(row, leg, [payment for payment in payments if payment.leg == number])
        options.bounds(row, spec, leg)
        trade_terms.leg_row(row, spec, leg.terms, [each.terms for each in legs])


def _one_row(row: Row, spec: MarketSpec, legs: Sequence[Leg], payments: Sequence[Payment], seen: set[Any]) -> None:
    if not legs:
        return _forward(row, spec, *payments)
    _fee(row, legs[-1], payments)
    if stands_alone(legs[0]):
        _amounts(row, legs[0], "notional", "spread", 1, True)
        return options.option(row, spec, legs[0])
    options.bounds(row, spec, legs[-1])
    if legs[0].terms.is_fra:
        _amounts(row, legs[0], "notional", "rate", -1, True)
        return trade_terms.fra(row, spec, legs[0].terms)
    if len(legs) != 2:
        return row.tally.compare_default(row.place, "the number of legs", 2, len(legs), "that of a swap")
    other, main = legs
    _amounts(row, other, "other_notional" if other.terms.exchanges else "notional", "rate", 1, False)
    _amounts(row, main, "notional", "spread", -1, True)
    # Most rows differ only in their amounts, so their terms are compared once.
    words = (other.terms, main.terms, *(cell for name, cell in row.cells.items() if name not in _AMOUNTS))
    if words not in seen:
        seen.add(words)
        trade_terms.swap(row, spec, other.terms, main.terms)
    return None


def _reread_file(parsed: ParsedTrades, path: str, spec: MarketSpec, options: ReadOptions, tally: Tally) -> None:
    if (all_rows := tally.rows(path, LEG_ROWS, options)) is None:
        return
    trades = parsed.trades
    unmatched = {name: number for number, name in enumerate(trades.ids)}
    seen = set[Any]()
    for name, same in groupby(all_rows, lambda row: row.label):
        rows = list(same)
        for row in rows:
            row.place += f" ({name})"
        if (trade := unmatched.pop(name, None)) is None:
            tally.differences.append(f"{rows[0].place}: it is in the file, but was not priced")
        elif len(rows) > 1 or "leg" in trade_terms.KINDS(rows[0].cells.get("type", "")):
            _leg_rows(rows, spec, trades.legs_of(trade), trades.payments_of(trade))
        else:
            _one_row(rows[0], spec, trades.legs_of(trade), trades.payments_of(trade), seen)
    tally.differences += [f"{path}: {name} was priced, but is not in the file" for name in unmatched]


def reread_trades(
    origins: Sequence[tuple[ParsedTrades, int]], spec: MarketSpec, options: ReadOptions, tally: Tally
) -> None:
    if unfiled := sum(parsed.path is None for parsed, _ in origins):
        tally.unread.append(f"{counted(unfiled, 'trade')} from no file")
    for parsed in dict.fromkeys(parsed for parsed, _ in origins):
        if parsed.path and parsed.format != "table":
            tally.unread.append(f"{parsed.path}, which is {parsed.format}")
        elif parsed.path:
            _reread_file(parsed, parsed.path, spec, options, tally)
