"""Adding and removing trades."""

import csv
import gc
from argparse import Namespace
from collections import deque
from collections.abc import Iterator
from itertools import count, cycle, islice
from pathlib import Path

import numpy as np

import qlaift
from benchmarks.harness import (
    DESK,
    agree,
    bump_loop,
    milliseconds,
    moved_quotes,
    report,
    report_wear,
    resident_megabytes,
    synthetic_trades,
    ticks,
    timed,
)

Row = dict[str, str]


def _rows(path: Path) -> list[Row]:
    with open(path, newline="") as stream:
        return list(csv.DictReader(stream))


def _turn_over(book: qlaift.Book, held: deque[Row], new: Iterator[Row], pairs: int) -> list[tuple[float, float]]:
    """Adds a trade and removes the oldest, each with the next `risk()`."""
    times = []
    for row in islice(new, pairs):
        held.append(row)
        adding = timed(lambda row=row: (book.add([row]), book.risk()))[0]
        times.append((adding, timed(lambda: (book.remove(held.popleft()["id"]), book.risk()))[0]))
    return times


def changes(options: Namespace, scratch: Path) -> None:
    """One add or remove with the next risk(); the median, and the mean with every merge of segments"""
    stock = _rows(synthetic_trades(scratch, 10_000))
    new = (row | {"id": f"new-{number}"} for number, row in zip(count(), cycle(stock)))
    paths = DESK / "trades.csv", synthetic_trades(scratch, 100_000)
    (book, held), (large, many) = ((qlaift.load(DESK / "market.toml", path), deque(_rows(path))) for path in paths)
    rounds = [(_turn_over(book, held, new, 50), _turn_over(large, many, new, 50)) for _ in range(6)]
    few, lots = (np.concatenate(each).T for each in zip(*rounds, strict=True))
    for what, own, other in zip(("add", "remove"), few, lots, strict=True):
        figures = [f"{milliseconds(times)} / {milliseconds(times.mean())}" for times in (own, other)]
        report(f"{what} on 1,000 trades, against bumping", figures[0], bump_loop() / np.median(own), 300)
        report("  on 100,000, against that", figures[1], np.median(other) / np.median(own), most=3)
    del large, many

    memory = []
    for pairs in (1000, 3700):
        _turn_over(book, held, new, pairs)
        gc.collect()
        memory.append(resident_megabytes())
    fresh, markets = qlaift.load(DESK / "market.toml", list(held)), moved_quotes(book.market.quotes, 200, 0)
    result, expected = (ticks(each, markets)[1] for each in (book, fresh))
    agree("the ladder after 10,000 changes", result.delta, expected.delta, 1e-10)
    report_wear("a tick after 10,000 changes", book, fresh, most=1.5)
    report("memory after 2,600 / 10,000", f"{memory[0]:.1f} / {memory[1]:.1f} MB", memory[1] / memory[0], most=1.02)
