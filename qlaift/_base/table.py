"""Labelled results, and how they read in a terminal, a notebook and a spreadsheet. Users' text stays text."""

import datetime
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from qlaift import _tape
from qlaift._base.errors import InputError, suggestion
from qlaift._base.optional import require
from qlaift._base.types import Floats

AMOUNT = ",.2f"
PERCENT = ".4%"  # a rate, which stays a decimal wherever a program reads it
MOST_ROWS_SHOWN = 200
Style = str | Sequence[str]  # a format for a column's floats, or one for each of its rows
_CONTROLS = re.compile("[\0-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def escape_controls(text: str) -> str:
    """The text with its control characters spelled out, so that no escape code takes effect."""
    return _CONTROLS.sub(lambda match: ascii(match[0])[1:-1], text)


def spreadsheet_text(text: str) -> str:
    """The text as a safe CSV cell. A leading apostrophe keeps a spreadsheet from running it as a formula."""
    return ("'" if text.lstrip()[:1] in ("=", "+", "-", "@") else "") + escape_controls(text)


def shown(value: Any, style: str = AMOUNT) -> str:
    """A cell as text for display. `style` is a format for floats; NaN and None are blank."""
    if isinstance(value, float):
        return "" if math.isnan(value) else format(value, style.replace("+", "+z") if "+" in style else "z" + style)
    return "" if value is None else escape_controls(str(value))


def amount_style(amounts: Any) -> str:
    """A format that gives the largest of `amounts` four digits or more, as the deltas of a single bond need."""
    largest = np.nanmax(abs(np.asarray(amounts)), initial=0.0)
    return f",.{min(max(3 - math.floor(math.log10(largest)), 2), 8)}f" if 1e-9 < largest < math.inf else AMOUNT


def _width(text: str) -> int:
    """The number of terminal columns that the text takes."""
    return len(text) if text.isascii() else sum(1 + (unicodedata.east_asian_width(char) in "WF") for char in text)


def aligned(rows: Sequence[Sequence[str]], is_left: Sequence[bool]) -> list[str]:
    """Lines of text in which the cells of each column line up."""
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]

    def padded(text: str, width: int, left: bool) -> str:
        return text + " " * (width - _width(text)) if left else " " * (width - _width(text)) + text

    return ["  ".join(map(padded, row, widths, is_left)).rstrip() for row in rows]


class Table:
    """Named columns of equal length. `table["npv"]` is a NumPy array; the first column labels the rows."""

    def __init__(self, title: str, columns: Mapping[str, Any], styles: Mapping[str, Style] | None = None) -> None:
        self._title = title
        self._styles = styles or {}
        self._columns = {
            name: values if isinstance(values, np.ndarray) else np.array(values, object)
            for name, values in columns.items()
        }

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self._columns)

    def __getitem__(self, name: str) -> Any:
        if name not in self._columns:
            raise InputError(f"no column {name!r}. {suggestion(str(name), self._columns)}")
        return self._columns[name]

    def __len__(self) -> int:
        return len(next(iter(self._columns.values())))

    def to_frame(self) -> Any:
        """A pandas DataFrame, indexed by the first column."""
        return require("pandas", "pandas", "to_frame").DataFrame(self._columns).set_index(self.columns[0])

    def __repr__(self) -> str:
        return as_text(self, MOST_ROWS_SHOWN)

    def _repr_html_(self) -> str:
        return as_html(self)


def title_of(table: Table) -> str:
    return table._title


def rows_of(table: Table, limit: int | None = None) -> Iterator[tuple[Any, ...]]:
    return zip(*(values[:limit].tolist() for values in table._columns.values()), strict=True)


def styles_of(table: Table) -> list[Sequence[str]]:
    """For each column, the format of the float in each of its rows, such as `AMOUNT` or `PERCENT`."""
    styles = (table._styles.get(name, table._styles.get("*", AMOUNT)) for name in table.columns)
    return [[style] * len(table) if isinstance(style, str) else style for style in styles]


def cells_of(table: Table, limit: int | None) -> list[list[str]]:
    """The header and the rows, as they are shown."""
    rows = zip(rows_of(table, limit), zip(*styles_of(table), strict=True), strict=False)
    return [list(map(escape_controls, table.columns)), *(list(map(shown, row, styles)) for row, styles in rows)]


def rest_of(table: Table, limit: int | None) -> list[str]:
    """A line that counts the rows beyond `limit`, if there are any."""
    return [f"... and {len(table) - limit:,} more rows"] if limit and len(table) > limit else []


def _is_text(table: Table) -> list[bool]:
    return [table[name].dtype == object for name in table.columns]


def as_text(table: Table, limit: int | None = None) -> str:
    title = map(escape_controls, table._title.split("\n"))
    return "\n".join([*title, *aligned(cells_of(table, limit), _is_text(table)), *rest_of(table, limit)])


def as_html(table: Table) -> str:
    import html  # its table of entities would slow every start-up

    sides = ["left" if is_text else "right" for is_text in _is_text(table)]
    rows = [
        "".join(
            f'<{tag} style="text-align:{side}">{html.escape(cell)}</{tag}>'
            for cell, side in zip(row, sides, strict=True)
        )
        for row, tag in zip(cells_of(table, MOST_ROWS_SHOWN), ["th", *["td"] * len(table)], strict=False)
    ]
    lines = [*table._title.split("\n"), *rest_of(table, MOST_ROWS_SHOWN)]
    caption = "<br>".join(html.escape(escape_controls(line)) for line in lines)
    return f"<p>{caption}</p><table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>"


def as_records(table: Table) -> list[dict[str, Any]]:
    return [dict(zip(table.columns, map(json_value, row), strict=True)) for row in rows_of(table)]


def _csv_cell(value: Any) -> str:
    if not isinstance(value, str):
        plain = json_value(value)
        return "" if plain is None else str(plain)
    text = spreadsheet_text(value)  # which leaves no line end
    return '"' + text.replace('"', '""') + '"' if "," in text or '"' in text else text


def csv_lines(columns: Iterable[Any]) -> list[str]:
    """The rows of these arrays as CSV, without line ends. Ladders are most of it, so floats are written together."""
    parts = []
    for are_floats, run in groupby(columns, lambda values: values.dtype == np.float64):
        if are_floats:
            parts.append(_tape.format_decimals(np.column_stack(list(run))))
        else:
            parts += [list(map(_csv_cell, values.tolist())) for values in run]
    return [",".join(cells) or '""' for cells in zip(*parts, strict=True)]  # readers skip a blank line


def as_csv(table: Table) -> str:
    header = ",".join(map(_csv_cell, table.columns))
    return "\n".join([header, *csv_lines(table._columns.values()), ""])


def json_value(value: Any) -> Any:
    if isinstance(value, float) and math.isnan(value):
        return None
    return value.isoformat() if isinstance(value, datetime.date) else value


def matrix_columns(
    label: str, rows: Sequence[str], first: Mapping[str, Any], names: Sequence[str], matrix: Floats
) -> dict[str, Any]:
    """The columns of a table: the row labels, the columns `first`, then those of `matrix` under `names`.

    A user's name that clashes with one of ours gets an underscore.
    """
    columns = {label: rows, **first}
    for name, values in zip(names, matrix.T, strict=True):
        while name in columns:
            name += "_"
        columns[name] = values
    return columns


class Matrix:
    """Numbers with labelled rows and columns. `np.asarray(matrix)` and `matrix[i, j]` work."""

    def __init__(self, title: str, rows: Sequence[str], columns: Sequence[str], values: Floats, style: str) -> None:
        self.rows = tuple(rows)
        self.columns = tuple(columns)
        self.values = values
        self._table = Table(title, matrix_columns("id", rows, {}, columns, values), {"*": style})

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.values.shape)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.array(self.values, dtype)

    def __getitem__(self, key: Any) -> Any:
        return self.values[key]

    def to_frame(self) -> Any:
        return self._table.to_frame()

    def _largest(self, count: int = 25) -> Table:
        rows, columns = np.unravel_index(np.argsort(-abs(self.values), axis=None, kind="stable")[:count], self.shape)
        return Table(
            f"{self._table._title}\nThe largest of {self.shape[0]} × {self.shape[1]} entries:",
            {
                "row": [self.rows[k] for k in rows],
                "column": [self.columns[k] for k in columns],
                "value": self[rows, columns],
            },
            self._table._styles,
        )

    def __repr__(self) -> str:
        return repr(self._table if len(self.columns) <= 8 else self._largest())

    def _repr_html_(self) -> str:
        return as_html(self._table if len(self.columns) <= 8 else self._largest())


def as_table(matrix: Matrix) -> Table:
    return matrix._table
