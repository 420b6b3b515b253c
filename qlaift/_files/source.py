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
from qlaift._files.coupons.trades import trade_coupons
from qlaift._files.market import read_market
from qlaift._files.model import FileMarket
from qlaift._files.quotes import INSTRUMENTS, read_quotes
from qlaift._files.specs import MarketSpec, TradeSpecs
from qlaift._files.tables.chunk import Chunk
from qlaift._files.tables.grids import is_table
from qlaift._files.tables.options import ReadOptions
from qlaift._files.tables.table import TableReader
from qlaift._files.trade_doubts import trade_doubts
from qlaift._files.trades import MOST_TRADES_IN_MEMORY, TRADES, parse_trades
from qlaift._rates.calibration import Calibration
from qlaift._rates.coupons import joined
from qlaift._rates.fit import Fit
from qlaift._rates.flows import resolve
from qlaift._rates.gaps import complete
from qlaift._rates.model import MarketModel
from qlaift._rates.position import Position
from qlaift._rates.quotes import Quotes
from qlaift._rates.scales import Level, levels
from qlaift._rates.trades import Trades

TRADES_AT_ONCE = 5000  # a large book's whole table of coupons would be most of its memory


class FileSource:
    """It never changes. A trade's origin is its `TradeSpecs` and its row there."""

    is_live = False

    def __init__(self, spec: MarketSpec, options: ReadOptions) -> None:
        self.spec, self.market = spec, FileMarket(spec)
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
        spec = self.spec
        quotes = tuple(replace(quote, value=value) for quote, value in zip(spec.quotes, values.tolist(), strict=True))
        history = spec.fixings | {name: spec.fixings.get(name, {}) | dict(new) for name, new in fixings.items()}
        return FileSource(replace(spec, asof=asof, quotes=quotes, fixings=history), self.options)

    def read(self) -> MarketModel:
        return self.market.model

    def confirm(self, fit: Fit) -> None:
        """Files hold no curves to compare with."""

    def is_stale(self) -> bool:
        return False

    def values(self) -> None:
        return None

    def _built(self, specs: TradeSpecs, rows: Ints) -> tuple[Trades, dict[int, str]]:
        """The trades at the ascending `rows`, and the reason for each that is faulty and so has no coupons."""
        coupons, faults = trade_coupons(specs, rows, self.spec, self.market.builder)
        places, listed = np.empty(len(specs.ids), np.int64), rows.tolist()
        places[rows] = np.arange(len(rows))
        coupons = coupons._replace(owner=places[coupons.owner])
        ids, books = (tuple(map(column.__getitem__, listed)) for column in (specs.ids, specs.books))
        return Trades(ids, books, tuple(zip(repeat(specs), listed)), coupons, self.market.setting), faults

    def _parts(self, table: Chunk, specs: TradeSpecs, size: int) -> Iterator[Trades]:
        for first in range(0, max(len(table), 1), size):
            trades, faults = self._built(specs, np.arange(first, min(first + size, len(table))))
            for row, reason in faults.items():
                table.fault(row, reason)
            yield trades

    def parse(self, table: Chunk) -> tuple[Trades, TradeSpecs]:
        """One trade for each row. A faulty row has no coupons, and its faults are in `table`."""
        specs = parse_trades(table, self.spec)
        return next(self._parts(table, specs, max(len(table), 1))), specs

    @cached_property
    def _levels(self) -> dict[str, Level]:
        return levels(self.market.model)

    def doubts(self, specs: TradeSpecs, table: Chunk) -> list[str]:
        """About the trades of `table` that have no fault."""
        return trade_doubts(specs, table, self.market.model, self._levels)

    def trades(self, data: Any, discount: str | None, first_number: int) -> Iterator[Trades]:
        if isinstance(data, list | tuple) and not data:
            return
        data = [data] if isinstance(data, Mapping) and "id" in data else data
        if discount or not is_table(data):
            raise InputError(
                "a market from files takes its trades as a path, a DataFrame or a list of dictionaries, and their "
                "discount curves from its column discount. For QuantLib instruments build a qlaift.Market from Curve "
                "objects."
            )
        table = TableReader(data, TRADES, self.options).whole(MOST_TRADES_IN_MEMORY, "Use qlaift batch.")
        table.refuse_repeats(table.labels())
        path = os.fspath(data) if isinstance(data, str | os.PathLike) else None
        specs = replace(parse_trades(table, self.spec), path=path)
        yield from self._parts(table, specs, TRADES_AT_ONCE)
        if table.faults:
            table.check(*self._missing_fixings(specs))
        for note in self.doubts(specs, table):
            warn(note)

    def _missing_fixings(self, specs: TradeSpecs) -> list[str]:
        setting = self.market.setting
        rows = np.flatnonzero(specs.start < setting.asof + 60)
        parts = np.array_split(rows, 1 + len(rows) // TRADES_AT_ONCE)
        built = (trade_coupons(specs, part, self.spec, self.market.builder)[0].table() for part in parts)
        tables = [np.compress(table["start"] < setting.asof + 60, table) for table in built]
        try:
            complete(resolve(joined(tables), setting), setting, specs.ids)
        except InputError as error:
            return [str(error)]
        return []

    def follow(self, position: Position, calibration: Calibration) -> Position:
        """For a position on the source that this one was `changed` from."""
        if position.setting.asof == self.spec.asof:
            return Position.of(calibration, self.market.setting, position.ledger)
        runs = [list(run) for _, run in groupby(position.ledger.lot().origins, lambda origin: id(origin[0]))]
        return Position.of(calibration).plus(
            self._built(run[0][0], np.array([row for _, row in run[first : first + TRADES_AT_ONCE]]))[0]
            for run in runs
            for first in range(0, len(run), TRADES_AT_ONCE)
        )

    def instruments(self, data: Any) -> Quotes:
        spec = self.spec
        return self.market.quotes(read_quotes(data, spec.asof, spec.curves, spec.indexes, self.options, INSTRUMENTS))
