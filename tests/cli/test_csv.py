"""Our CSV is byte for byte what Python's csv module writes of the same cells."""

import csv
import datetime
import io

import numpy as np

from qlaift._base.table import Table, as_csv


def test_cells_are_written_as_the_csv_module_writes_them():
    columns = {
        'an "id", quoted': ["plain", "a,b", 'say "so"', "", " é "],
        "delta": np.array([0.0, -0.0, 1 / 3, -1e-300, 2.5e22]),
        "rate": np.array([0.0, np.nan, 1.0, np.inf, 0.1]),
        "count": np.arange(5),
        "date": [datetime.date(2026, 12, 15), None, 1.5, True, "text"],
    }
    written = io.StringIO()
    rows = [[None if cell != cell else cell for cell in row] for row in zip(*map(list, columns.values()), strict=True)]
    csv.writer(written, lineterminator="\n").writerows([columns, *([_plain(cell) for cell in row] for row in rows)])
    assert as_csv(Table("", columns)) == written.getvalue()
    assert as_csv(Table("", {"x": np.array([np.nan, 1.0])})) == 'x\n""\n1.0\n'


def test_every_number_is_written_as_repr_writes_it():
    generator = np.random.default_rng(0)
    sizes = generator.normal(size=100_000) * 10.0 ** generator.uniform(-7, 18, 100_000)
    short = generator.integers(1, 10**6, 50_000) / 10.0 ** generator.integers(0, 11, 50_000)
    edges = np.concatenate([10.0 ** np.arange(-6, 19), 2.0 ** np.arange(-20, 60), [5e-324, 2.2250738585072014e-308]])
    halves = generator.integers(1, 2**53, 50_000) / 2.0 ** generator.integers(0, 40, 50_000)
    near = np.concatenate([short, edges])
    numbers = np.concatenate([sizes, halves, near, np.nextafter(near, 0), -np.nextafter(near, np.inf)])
    assert as_csv(Table("", {"x": numbers})).split()[1:] == list(map(repr, numbers.tolist()))


def _plain(cell):
    return cell.item() if isinstance(cell, np.generic) else cell
