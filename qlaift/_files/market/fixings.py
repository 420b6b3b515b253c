"""Fixings files: one row for each fixing, or one column for each index."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from qlaift._base.errors import listing, warn
from qlaift._base.types import Bools, Ints
from qlaift._dates.names import Calendars
from qlaift._dates.time import are_business_days
from qlaift._files.market.publishers import FIXINGS, Series, SeriesNames, ore_header, wide_header
from qlaift._files.tables import cells
from qlaift._files.tables.cells import NO_VALUE
from qlaift._files.tables.chunk import Chunk
from qlaift._files.tables.grids import grids, is_table
from qlaift._files.tables.header import best_header
from qlaift._files.tables.options import ReadOptions
from qlaift._files.tables.table import TableReader
from qlaift._files.terms.conventions import Conventions
from qlaift._rates.dates import iso

MOST_FIXINGS = 2_000_000
_LATEST_YEAR = 2068  # the Bank of England's history starts in 97


class _Cells(NamedTuple):
    """Where a table holds one series."""

    series: Series
    column: str
    rows: Sequence[int]


def _by_index(table: Chunk, names: SeriesNames) -> list[_Cells]:
    """The series of a table that has a row for each fixing."""
    rows: dict[str, list[int]] = {}
    for row, word in enumerate(table.words("index")):
        if word:
            rows.setdefault(word, []).append(row)
    found = {word: names.in_cell(word) for word in rows}
    if unknown := sorted(repr(word) for word, series in found.items() if not series):
        warn(f"{table.name}: ignored the rows of unknown indexes: {listing(unknown)}.")
    return [_Cells(series, "rate", rows[word]) for word, series in found.items() if series]


def _table(data: Any, names: SeriesNames, options: ReadOptions) -> tuple[Chunk, list[_Cells]]:
    """Reads a table of fixings in any of the known layouts, and finds its series."""
    candidates = grids(data, FIXINGS.what, options)
    header = best_header(candidates, FIXINGS, options)
    by_title = dict[str, Series]()
    if not header.fits:
        header, by_title = wide_header(candidates, names) or (ore_header(candidates[0]) or header, {})
    reader = TableReader(header, header.schema, options)
    reader.styles["date"].dates.latest_year = _LATEST_YEAR
    table = reader.whole(MOST_FIXINGS)
    wide = [_Cells(series, title, range(len(table))) for title, series in by_title.items()]
    return table, wide or _by_index(table, names)


class _Fixings:
    """Collects fixings from several tables, and refuses two that contradict each other."""

    def __init__(self, indexes: Mapping[str, Conventions], wanted: Collection[str], calendars: Calendars) -> None:
        self._calendars = calendars
        self.indexes = indexes
        self.wanted = wanted
        self.rates = dict[str, dict[int, float]]()
        self._origins: list[tuple[str, Chunk, list[int], Ints]] = []  # to say where a fixing stood first

    def add(self, table: Chunk, found: Sequence[_Cells]) -> None:
        """Adds a table's wanted fixings. Other rows may hold anything, such as a footnote or another series' months."""
        days = table.dates("date")
        holidays = []
        matters = {row for row, word in enumerate(table.cells.get("index", ())) if word == ""}
        for (name, unit), column, rows in found:
            if name in self.wanted or name not in self.indexes:
                written = table.cells[column]
                filled = np.array([row for row in rows if written[row] not in NO_VALUE], np.int64)
                matters.update(filled.tolist())
                filled = filled[days[filled] > 0]
                is_open = self._is_open(name, days[filled])
                holidays += [f"{name} {iso(day)}" for day in days[filled[~is_open]]]
                kept = filled[is_open].tolist()
                parse = cells.rate if name in self.indexes else cells.fx_rate
                self._keep(name, table, kept, days[kept], table.values_in(kept, column, parse, unit))
        table.faults = {row: reasons for row, reasons in table.faults.items() if row in matters}
        table.check()
        if holidays:
            warn(f"{table.name}: ignored {len(holidays)} rows on days without a fixing: {listing(holidays, 4)}.")

    def _is_open(self, name: str, days: Ints) -> Bools:
        calendar = self._calendars[self.indexes[name].fixing_calendar if name in self.indexes else "NullCalendar"]
        return are_business_days(calendar.calendar, days)

    def _keep(self, name: str, table: Chunk, rows: list[int], days: Ints, rates: list[float | None]) -> None:
        known = self.rates.setdefault(name, {})
        self._origins.append((name, table, rows, days))
        for row, day, rate in zip(rows, days.tolist(), rates, strict=True):
            if rate is not None and not math.isnan(rate) and known.setdefault(day, rate) != rate:
                earlier = f"{known[day]} {self._origin(name, day, table)}"
                table.fault(row, f"{name} on {iso(day)} is {rate} here and {earlier}. Keep the right one.")

    def _origin(self, name: str, day: int, reading: Chunk) -> str:
        """Where a fixing was first given, for a message about the table `reading`."""
        table, row = next(
            (table, rows[int(np.argmax(days == day))])
            for other, table, rows, days in self._origins
            if other == name and day in days
        )
        return f"on {table.row_word} {table.lines[row]}" if table is reading else f"in {table.place(row)}"


def read_fixings(
    data: Any,
    indexes: Mapping[str, Conventions],
    options: ReadOptions,
    currencies: Collection[str] = (),
    wanted: Collection[str] | None = None,
    calendars: Calendars | None = None,
) -> dict[str, dict[int, float]]:
    """Fixings by name and date, from a table or a list of paths.

    It reads those of `indexes`, or only the `wanted` ones, and those of pairs of `currencies`, named like EURUSD.
    """
    fixings = _Fixings(indexes, indexes if wanted is None else wanted, Calendars() if calendars is None else calendars)
    names = SeriesNames(indexes, currencies, options)
    for table in data if isinstance(data, list) and not is_table(data) else [data]:
        fixings.add(*_table(table, names, options))
    return fixings.rates
