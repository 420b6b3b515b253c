"""A market and its trades from files."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from itertools import groupby, repeat
from typing import Any

import numpy as np

from qlaift._base.errors import InputError, warn
from qlaift._base.types import Floats, Ints
from qlaift._files.coupons.market import FileMarket
from qlaift._files.market.quotes import INSTRUMENTS, read_quotes
from qlaift._files.market.reader import read_market
from qlaift._files.tables.chunk import Chunk, Findings
from qlaift._files.tables.grids import is_table
from qlaift._files.tables.options import ReadOptions
from qlaift._files.terms.specs import MarketSpec
from qlaift._files.trade_files import open_trades, refuse_repeats
from qlaift._files.trades.parsed import ParsedTrades
from qlaift._files.trades.warnings import AdjustedMaturities, trade_warnings
from qlaift._rates.book.position import Position
from qlaift._rates.book.trades import ResolvedTrades
from qlaift._rates.calibration.calibrator import Calibration
from qlaift._rates.calibration.fit import Fit
from qlaift._rates.cashflows.coupons import joined
from qlaift._rates.cashflows.indexes import FixingContext
from qlaift._rates.cashflows.missing_fixings import require_fixings
from qlaift._rates.cashflows.resolve import resolve
from qlaift._rates.checks.units import RateLevel, levels
from qlaift._rates.market.model import MarketModel
from qlaift._rates.market.quotes import Quotes
from qlaift._trades.coupons.trades import TradeCoupons, trade_coupons
from qlaift._trades.trades import Trades

TRADES_AT_ONCE = 5000  # a large book's whole table of coupons would be most of its memory
LONGEST_FIXING_LAG = 60  # days; a coupon that starts later has not fixed


class FileSource:
    """The `Source` of a market file. It never changes. A trade's origin is its `ParsedTrades` and its number there."""

    is_live = False

    def __init__(self, spec: MarketSpec, options: ReadOptions, market: FileMarket | None = None) -> None:
        self.spec = spec
        self.market = market or FileMarket(spec)
        self.options = replace(options, allow_large_rates=spec.allow_large_rates)
        self.allow_large_rates = spec.allow_large_rates

    @staticmethod
    def at(path: str | os.PathLike[str], options: ReadOptions) -> "FileSource":
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"the market must be the path of a TOML file, not {type(path).__name__}.")
        return FileSource(read_market(path, options), options)

    def __reduce__(self) -> tuple[Any, ...]:
        return FileSource, (self.spec, self.options)

    def changed(self, values: Floats, asof: int, fixings: Mapping[str, Mapping[int, float]]) -> "FileSource":
        """The same market at other quotes, on another date and with more fixings."""
        spec = self.spec.with_fixings(fixings)
        quotes = tuple(replace(quote, value=value) for quote, value in zip(spec.quotes, values.tolist(), strict=True))
        return FileSource(replace(spec, asof=asof, quotes=quotes), self.options)

    def with_fixings(self, fixings: Mapping[str, Mapping[int, float]]) -> "FileSource | None":
        """The same curves and quotes with more fixings. None if the market changes further, which needs `changed`."""
        market = self.market.with_fixings(self.spec.with_fixings(fixings), fixings)
        return None if market is None else FileSource(market.spec, self.options, market)

    def read(self) -> MarketModel:
        return self.market.model

    def confirm(self, fit: Fit) -> None:
        """Files hold no curves to compare with."""

    def is_stale(self) -> bool:
        return False

    def values(self) -> None:
        return None

    def _resolved(self, parsed: ParsedTrades, chosen: Ints) -> tuple[ResolvedTrades, TradeCoupons]:
        """The `chosen` trades, which must ascend; and their coupons as they were built, with faults and warnings."""
        trades = parsed.trades
        built = trade_coupons(trades, chosen, self.market.builder)
        places = np.empty(len(trades), np.int64)
        places[chosen] = np.arange(len(chosen))
        numbers = chosen.tolist()
        ids, books = (tuple(map(column.__getitem__, numbers)) for column in (trades.ids, trades.books))
        origins = tuple(zip(repeat(parsed), numbers))
        coupons = built.coupons._replace(owner=places[built.coupons.owner])
        return ResolvedTrades.of(ids, books, origins, coupons, built.underlyings), built

    def resolve(self, parsed: ParsedTrades, table: Chunk, findings: Findings, size: int) -> Iterator[ResolvedTrades]:
        """The trades of a table, `size` at a time. A faulty one has no coupons, and gets its faults in `table`."""
        count = len(parsed.trades)
        for first in range(0, max(count, 1), size):
            resolved, built = self._resolved(parsed, np.arange(first, min(first + size, count)))
            for row, reason in parsed.by_row(built.faults, table).items():
                table.fault(row, reason)
            for row, warning in parsed.by_row(built.warnings, table).items():
                findings.add(table, row, warning)
            yield resolved

    @cached_property
    def _levels(self) -> dict[str, RateLevel]:
        return levels(self.market.model)

    def warnings(self, parsed: ParsedTrades, table: Chunk, findings: Findings) -> list[str]:
        """The warnings about those trades of `table` that have no fault. `findings` are those of `resolve`."""
        of_amounts = trade_warnings(parsed, table, self.market.model, self._levels)
        return [*parsed.warnings, *findings.report(table.row_word), *of_amounts]

    def trades(self, data: Any, discount: str | None, first_number: int) -> Iterator[ResolvedTrades]:
        if isinstance(data, list | tuple) and not data:
            return
        data = [data] if isinstance(data, Mapping) and "id" in data else data
        if discount or not is_table(data):
            raise InputError(
                "a market from files takes its trades as a path, a DataFrame or a list of dictionaries, and their "
                "discount curves from its column discount. For QuantLib instruments build a qlaift.Market from Curve "
                "objects."
            )
        file = open_trades(data, self.options)
        table = file.whole()
        refuse_repeats(table)
        path = os.fspath(data) if isinstance(data, str | os.PathLike) else None
        parsed = replace(file.parser(table, self.spec), path=path)
        findings = Findings()
        yield from self.resolve(parsed, table, findings, TRADES_AT_ONCE)
        if table.faults:
            table.check(*self._missing_fixings(parsed.trades))
        for warning in self.warnings(parsed, table, findings):
            warn(warning)
        if adjusted := AdjustedMaturities.of(parsed, table):
            warn(adjusted.warning())

    def _missing_fixings(self, trades: Trades) -> list[str]:
        """The error for missing fixings, so that it can be reported together with a table's faults."""
        fixing_context = self.market.fixing_context
        horizon = fixing_context.asof + LONGEST_FIXING_LAG
        begun = np.unique(trades.legs["trade"][trades.legs["start"] < horizon])
        parts = np.array_split(begun, 1 + len(begun) // TRADES_AT_ONCE)
        tables = []
        for built in (trade_coupons(trades, part, self.market.builder) for part in parts):
            tables.append(built.coupons.take(built.coupons.column("start") < horizon).table())
            fixing_context = fixing_context.with_underlyings(built.underlyings)
        try:
            require_fixings(resolve(joined(tables), fixing_context), fixing_context, trades.ids)
        except InputError as error:
            return [str(error)]
        return []

    def _resolved_again(self, parsed: ParsedTrades, chosen: Ints) -> ResolvedTrades:
        """On an earlier date a trade may need what it did not need before, such as its stub's index."""
        resolved, built = self._resolved(parsed, chosen)
        for (trade, _), reason in built.faults.items():
            raise InputError(f"trade {parsed.trades.ids[trade]}: {reason}")
        return resolved

    def follow(self, position: Position, calibration: Calibration) -> Position:
        """For a position on the source that this one was `changed` from."""
        if position.fixing_context.asof == self.spec.asof:
            return Position.of(calibration, self.market.fixing_context, position.ledger)
        runs = [list(run) for _, run in groupby(position.ledger.trades().origins, lambda origin: id(origin[0]))]
        parts = (
            self._resolved_again(run[0][0], np.array([row for _, row in run[first : first + TRADES_AT_ONCE]]))
            for run in runs
            for first in range(0, len(run), TRADES_AT_ONCE)
        )
        return position.read_again(calibration, parts, self.market.fixing_context)

    def fixing_context(self) -> FixingContext:
        return self.market.fixing_context

    def fixing_context_for(self, earlier: Position) -> FixingContext:
        return self.market.fixing_context

    def conventions(self) -> object:
        return self.spec.conventions_in_use()

    def instruments(self, data: Any) -> Quotes:
        spec = self.spec
        return self.market.quotes(read_quotes(data, spec.asof, spec.curves, spec.indexes, self.options, INSTRUMENTS))
