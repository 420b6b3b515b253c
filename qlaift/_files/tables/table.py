"""The one reader behind quotes, trades, fixings and scenarios."""

import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, dropwhile, islice, zip_longest
from typing import Any

from qlaift._base.errors import InputError, listing, warn
from qlaift._files.tables.cells import Cell, text
from qlaift._files.tables.chunk import Chunk
from qlaift._files.tables.grids import grids
from qlaift._files.tables.header import Header, best_header, checked
from qlaift._files.tables.layout import Patterns, matches
from qlaift._files.tables.options import ReadOptions
from qlaift._files.tables.schema import Schema
from qlaift._files.tables.survey import Survey, cut_short
from qlaift._files.tables.workbooks import Merge, Rows

_HELD_BEFORE_COUNTING = 250_000  # rows; a longer table is counted first, so that refusing it takes little memory
_HELD_AS_READ = 5000  # rows
_TOTAL = re.compile(r"\b((sub)?totals?|totaal|totale|sum|summe|gesamt)\b", re.I)
_LOST_FRACTION = re.compile("^0[0-9]+$", re.M)


def _cell(row: Sequence[Cell], at: int) -> Cell:
    return row[at] if at < len(row) else ""


class TableReader:
    """Finds a table's header, and yields the rows of data below it as chunks."""

    def __init__(self, data: Any, schema: Schema, options: ReadOptions) -> None:
        """`data` is a table, or the `Header` that was already found for one."""
        header = data if isinstance(data, Header) else best_header(grids(data, schema.what, options), schema, options)
        self.header = checked(header)
        self.schema = schema
        self.options = header.layout.options(options)
        self.styles = {name: header.style(name) for name in header.units}
        self._width = max(at for at, title in enumerate(header.row) if title != "") + 1
        self._numbers = [at for name, at in header.positions.items() if name in schema.numbers]
        # A row of data fills these, and a row of totals does not.
        terms = [name for name in schema.required if name not in (*schema.numbers, "id") and name in header.positions]
        self._terms = [header.positions[name] for name in terms] or [0]
        self._is_surveyed = False
        self._last_rows = deque[tuple[int, Sequence[Cell]]](maxlen=50)
        self.unmentioned: list[str] = []  # once surveyed, the filled columns that are neither read nor warned of
        self._warnings: dict[str, dict[int, None]] = {}  # with their lines

    def _warn(self, line: int, reason: str) -> None:
        self._warnings.setdefault(reason, {})[line] = None

    def _is_data(self, line: int, row: Sequence[Cell]) -> bool:
        """Whether a row holds data, and is no blank, comment, repeated header or total."""
        filled = len(row) - row.count("")
        is_remark = filled and filled < max(2, len(self.schema.required)) and str(row[0]).startswith("#")
        if not filled or is_remark or tuple(row) == tuple(self.header.row):
            return False
        words = [text(cell) for at in self._terms if (cell := _cell(row, at)) != ""]
        if not all(_TOTAL.search(word) or word.isdigit() for word in words):
            return True
        if any(isinstance(cell, str) and _TOTAL.search(cell) for cell in row):
            return False
        figures = sum(bool(re.search("[0-9]", text(_cell(row, at)))) for at in self._numbers)
        if len(self._terms) > 2 and filled == figures:
            self._warn(line, "it holds only numbers, so it is taken for totals and skipped")
            return False
        return True

    def _data_rows(self) -> Rows:
        header = self.header
        first, last = self._terms[0], self._terms[-1]
        rows: Rows = dropwhile(lambda entry: entry[0] <= header.line, header.grid.rows())
        width = max(first, last)
        title = header.row[0]
        remember = self._last_rows.append
        for entry in rows if header.grid.delimiter else self._unmerged(rows):
            row = entry[1]
            # A quick test that nearly every row of data passes, and no other.
            has_terms = len(row) > width and row[first] and row[last] and row[first] != row[last]
            if (has_terms and row[0] != title and str(row[0])[:1] != "#") or self._is_data(*entry):
                remember(entry)
                yield entry

    def _unmerged(self, rows: Rows) -> Rows:
        """The rows with each merged cell filling its range, except in rows that hold nothing else, or totals."""
        merges = self.header.grid.markup.merges
        active = dict[Merge, Cell]()
        read = self.header.positions.values()
        for line, row in rows:
            if active or line in merges:
                active = {merge: value for merge, value in active.items() if line in merge.rows}
                active |= {merge: _cell(row, merge.columns.start) for merge in merges.get(line, ())}
                if self._is_data(line, row):
                    row = [*row, *[""] * (self._width - len(row))]
                    for merge, value in active.items():
                        columns = merge.columns[: max(len(row) - merge.columns.start, 0)]
                        row[columns.start : columns.stop] = [value] * len(columns)
                        if value != "" and sum(at in columns for at in read) > 1:
                            self._warn(line, "a cell is merged across columns, so it counts for each of them")
            yield line, row

    def _rules(self, rules: Iterable[tuple[str, Patterns]]) -> list[tuple[int, Patterns]]:
        """A layout's rules, with each title replaced by its column's position."""
        return [(at, patterns) for title, patterns in rules if (at := self.header.position_of(title)) is not None]

    def _rows(self) -> Rows:
        """The rows of data that pass the layout's filters."""
        layout, delimiter = self.header.layout, self.header.grid.delimiter
        keep, drop = self._rules(layout.keep.items()), self._rules(layout.drop.items())
        if not keep and not drop:
            return self._data_rows()
        return (
            (line, row)
            for line, row in self._data_rows()
            if (delimiter and any(row[self._width :]))  # its cells have slipped, which is a fault
            or (
                all(matches(_cell(row, at), patterns) for at, patterns in keep)
                and not any(matches(_cell(row, at), patterns) for at, patterns in drop)
            )
        )

    def _check_text(self, chunk: Chunk, rows: Sequence[Sequence[Any]], columns: Sequence[Sequence[Any]]) -> None:
        """Notes the faults of delimited text: surplus cells, rows behind a #, and numbers split at a decimal comma."""
        width, delimiter = self._width, self.header.grid.delimiter
        if max(map(len, rows)) > width:
            for k, row in enumerate(rows):
                if any(row[width:]):
                    chunk.fault(k, f"it has {len(row)} cells for {width} columns. Quote cells that hold {delimiter!r}.")
        if "# " in "".join(columns[0]):
            for k, cell in enumerate(columns[0]):
                if cell.startswith("# "):
                    chunk.fault(k, "it is a whole row behind a #. Delete the row, or the #.")
        # An unquoted 0,027 passes for a zero and a second cell, if the row has room for one.
        for at in self._numbers if delimiter == "," else ():
            if at + 1 < width and ("0" in columns[at] or "-0" in columns[at]):
                after = columns[at + 1] if _LOST_FRACTION.search("\n".join(columns[at + 1])) else ()
                for k, (whole, fraction) in enumerate(zip(columns[at], after, strict=False)):
                    if whole in ("0", "-0") and _LOST_FRACTION.fullmatch(fraction) and k not in chunk.faults:
                        remedy = "Quote it, or write a zero as 0.0."
                        chunk.fault(k, f"{whole},{fraction} may be one number with a decimal comma. {remedy}")

    def _apply_layout(self, chunk: Chunk, columns: Sequence[Sequence[Cell]]) -> None:
        """Fills in the layout's constants, translates its words, and notes a fault in each row that it refuses."""
        layout = self.header.layout
        for name, column in layout.columns.items():
            if not column.title:
                chunk.cells[name] = [column.value] * len(chunk)
            elif column.words and name in chunk.cells:
                meanings = {cell: column.meaning(cell) for cell in set(chunk.cells[name])}
                chunk.cells[name] = [meanings[cell] for cell in chunk.cells[name]]
        for at, patterns in self._rules(layout.require.items()):
            refused = {cell for cell in set(columns[at]) if not matches(cell, patterns)}
            for k, cell in enumerate(columns[at] if refused else ()):
                if cell in refused:
                    known = f"{layout.name} reads only {listing(list(map(repr, patterns)))}"
                    chunk.fault(k, f"{self.header.titles[at]} is {text(cell)!r}, and {known}. Leave the row out.")

    def _untitled(self, columns: Sequence[Sequence[Cell]]) -> list[tuple[str, Sequence[Cell]]]:
        titles = self.header.titles[: self._width]
        return [(f"untitled {at + 1}", columns[at]) for at, title in enumerate(titles) if not title and at]

    def _chunk(self, entries: list[tuple[int, Sequence[Cell]]]) -> Chunk:
        header, grid = self.header, self.header.grid
        lines, rows = [line for line, _ in entries], [row for _, row in entries]
        columns: list[Sequence[Cell]] = list(islice(zip_longest(*rows, fillvalue=""), self._width))
        columns += [[""] * len(rows)] * (self._width - len(columns))
        named = {name: columns[at] for name, at in header.positions.items()}
        chunk = Chunk(grid.name, grid.row_word, lines, named, self.styles, self.options)
        if not self._is_surveyed:
            ruled = set(map(header.position_of, (*header.layout.keep, *header.layout.drop, *header.layout.require)))
            chunk.extras = [(title, columns[at]) for at, title in header.extras.items() if at not in ruled]
            chunk.extras += self._untitled(columns)
            chunk.loose_titles = header.loose_titles
        if grid.delimiter and rows:
            self._check_text(chunk, rows, columns)
        self._apply_layout(chunk, columns)
        return chunk

    def chunks(self, size: int) -> Iterator[Chunk]:
        """The rows, about `size` at a time: adjacent ones with the same id, such as a trade's legs, stay together.

        The styles are complete only once `survey` has seen every chunk.
        """
        rows = self._rows()
        at = self.header.positions.get("id", 0)
        entries = list(islice(rows, size))
        for entry in rows:
            if _cell(entry[1], at) == _cell(entries[-1][1], at) and len(entries) < 2 * size:
                entries.append(entry)
                continue
            yield self._chunk(entries)
            entries = [entry, *islice(rows, size - 1)]
        if entries:
            yield self._chunk(entries)

    def survey(self, chunks: Iterable[Chunk]) -> None:
        """Settles the columns' styles from all chunks, and issues the table's warnings."""
        grid = self.header.grid
        layout = self.header.layout
        survey = Survey(self.header, self.styles)
        count = 0
        for chunk in chunks:
            survey.note(chunk)
            chunk.extras = []
            count += len(chunk)
        self._is_surveyed = True
        if grid.delimiter and self._last_rows and cut_short(self.header, [row for _, row in self._last_rows]):
            self._warn(self._last_rows[-1][0], "the last row is shorter than the others, so the file may be cut short")
        warnings = survey.settle(self.options.dates)
        self.unmentioned = survey.unmentioned()
        warnings += [
            f"{grid.name}, {grid.row_word} {listing(list(at))}: {reason}." for reason, at in self._warnings.items()
        ]
        if self._last_rows and not count:
            warnings.append(f"{grid.name}: no row passes the filter of {layout.name}.")
        for warning in warnings:
            warn(warning)

    def _rows_to_hold(self) -> Rows:
        """The rows, of which those far down a text share equal cells, as copies would be most of their memory."""
        rows = self._rows()
        if not self.header.grid.delimiter:  # a sheet's cells can be equal and yet differ in type
            return rows
        shared = dict[Cell, Cell]().setdefault
        return chain(islice(rows, _HELD_AS_READ), ((line, tuple(map(shared, row, row))) for line, row in rows))

    def whole(self, limit: int, remedy: str = "Remove some.") -> Chunk:
        """All rows as one surveyed chunk. Raises if there are more than `limit`."""
        rows = self._rows_to_hold()
        entries = list(islice(rows, min(limit, _HELD_BEFORE_COUNTING)))
        rest = sum(1 for _ in islice(rows, limit + 1 - len(entries)))
        if len(entries) + rest > limit:
            name = self.header.grid.name
            raise InputError(f"{name} has more than the limit of {limit:,} {self.schema.what}. {remedy}")
        if rest:
            entries += islice(self._rows_to_hold(), len(entries), limit)
        chunk = self._chunk(entries)
        self.survey([chunk])
        return chunk
