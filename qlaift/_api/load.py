"""A book from files."""

import os
from typing import Any

from qlaift._api.book import Book
from qlaift._api.market import market_on
from qlaift._api.session import MarketSession
from qlaift._base import collector, heap
from qlaift._base.errors import InputError
from qlaift._files.source import FileSource
from qlaift._files.tables.options import DateOrder, DecimalMark, ReadOptions


def load_with(market: str | os.PathLike[str], trades: Any, options: ReadOptions) -> Book:
    heap.keep_freed_memory()
    with collector.paused():
        return Book(market_on(MarketSession(FileSource.at(market, options))), trades)


def load(
    market: str | os.PathLike[str],
    trades: Any = (),
    *,
    dates: DateOrder | None = None,
    decimal: DecimalMark | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    allow_large_rates: bool = False,
    columns: str | os.PathLike[str] | None = None,
    party: str | None = None,
) -> Book:
    """Reads a market file and trades, and fits the curves. The options settle what a file leaves ambiguous.

    `columns` is the path of a layout file, which maps a table's own headers, words and units to ours. `party` names
    our side of FpML trades.
    """
    if not isinstance(columns, str | os.PathLike | None):
        raise InputError(f"columns must be the path of a layout file, not {type(columns).__name__}.")
    layout = None if columns is None else os.fspath(columns)
    return load_with(market, trades, ReadOptions(dates, decimal, encoding, sheet, allow_large_rates, layout, party))
