"""The reference desk as a user's QuantLib objects, against bumping those objects."""

import gc
from argparse import Namespace
from collections import defaultdict
from pathlib import Path

import numpy as np
import QuantLib as ql

import qlaift
from benchmarks import peer
from benchmarks.against_quantlib import FORWARD_BUMP_ERROR
from benchmarks.harness import DESK, agree, milliseconds, moved_quotes, report, timed

ROUNDS, TICKS = 5, 400


def adopt(desk: peer.Desk) -> qlaift.Book:
    book = qlaift.from_quantlib(desk.swaps)
    book.risk()
    return book


def _ticks(desk: peer.Desk, book: qlaift.Book, seed: int) -> list[float]:
    """Without the time that QuantLib takes to set the quotes."""
    times = []
    for values in moved_quotes([quote.value() for quote in desk.quotes], TICKS, seed).tolist():
        for quote, value in zip(desk.quotes, values, strict=True):
            quote.setValue(value)
        times.append(timed(book.risk)[0])
    return times


def objects(options: Namespace, scratch: Path) -> None:
    """From 1,000 QuantLib swaps that have not been priced yet to their ladder"""
    times, today = defaultdict(list), ql.Date(15, 12, 2026)
    for seed in range(ROUNDS):
        ql.IndexManager.instance().clearHistories()
        # Freeing the last round's objects is no part of this one, nor is the allocator's sorting of their memory.
        desk = book = risk = None
        gc.collect()
        desk = peer.Desk(ql, DESK, DESK / "trades.csv")
        gc.collect()
        seconds, book = timed(lambda desk=desk: adopt(desk))
        times["first"].append(seconds)
        times["tick"] += _ticks(desk, book, seed)
        desk.indexes["EURIBOR6M"].addFixing(today, 0.024, True)
        seconds, risk = timed(book.risk)
        times["fixing"].append(seconds)
        seconds, (npv, ladder) = timed(lambda desk=desk: desk.bump([quote.value() for quote in desk.quotes]))
        times["bumping"].append(seconds)
        agree("the NPV", risk.npv, npv, 1e-7)
        order = [risk.quote_ids.index(book.market.quote_id(quote)) for quote in desk.quotes]
        agree("the ladder", risk.delta[order], ladder, FORWARD_BUMP_ERROR)
    report("QuantLib, one forward bump per quote", milliseconds(times["bumping"]))
    for name, what, least in (
        ("first", "from_quantlib and the first risk", 20),
        ("fixing", "the first risk after a new fixing", 30),
        ("tick", "risk after every SimpleQuote has moved", 5000),
    ):
        report(what, milliseconds(times[name]), np.median(times["bumping"]) / np.median(times[name]), least)
