"""Pricing one chunk of trades. Everything that goes in or comes out is plain data."""

import io
import pickle
from collections.abc import Generator, Iterator
from dataclasses import field
from typing import NamedTuple

import numpy as np
import QuantLib as ql

from qlaift._base.errors import InputError
from qlaift._base.records import record
from qlaift._base.types import Floats, Ints
from qlaift._files.source import FileSource
from qlaift._files.specs import MarketSpec
from qlaift._files.tables.cells import Style
from qlaift._files.tables.chunk import Chunk
from qlaift._files.tables.options import ReadOptions
from qlaift._rates.curves import CurveSet
from qlaift._rates.flows import Gaps, resolve
from qlaift._rates.gaps import describe_gaps
from qlaift._rates.lots import Lot
from qlaift._rates.trades import Trades
from qlaift._rates.valuation import ladders, trade_tape
from qlaift._version import VERSION


def _software() -> str:
    """All that decides a price. QuantLib's calendars change between its versions."""
    return f"qlaift {VERSION} and QuantLib {ql.__version__}"


@record
class Job:
    """The market, calibrated once."""

    key: str
    spec: MarketSpec
    options: ReadOptions
    state: Floats
    state_jacobian: Floats
    scenario_states: list[Floats]
    software: str = field(default_factory=_software)


class Packed(NamedTuple):
    """A chunk as bytes, which are cheap to store and send; and its file's styles, which later chunks add to."""

    content: bytes
    styles: dict[str, Style]

    @staticmethod
    def of(chunk: Chunk) -> "Packed":
        pickler = pickle.Pickler(stream := io.BytesIO(), pickle.HIGHEST_PROTOCOL)
        pickler.fast = True  # noting every cell in case it recurs would take most of the time
        pickler.dump(chunk)
        return Packed(stream.getvalue(), chunk.styles)

    def chunk(self) -> Chunk:
        chunk: Chunk = pickle.loads(self.content)
        chunk.styles = self.styles
        return chunk


class Reject(NamedTuple):
    file: str
    line: int
    id: str
    reason: str


class Part(NamedTuple):
    ids: list[str]
    books: list[str]
    rejects: list[Reject]
    matured: int
    currency: str | None  # None if nothing is left to pay
    doubts: list[str]
    values: Floats  # the NPV, then the ladder, × the priced trades
    sums: Floats  # for each book, in the order met: its number of trades, NPV, ladder and P&L in each scenario


Tasks = Iterator[tuple[int, Packed]]  # each with its chunk's number
Results = Generator[tuple[int, Part], None, None]  # in any order

_markets: dict[str, tuple[FileSource, CurveSet]] = {}


def _market(job: Job) -> tuple[FileSource, CurveSet]:
    """A worker builds each job's calendars and indexes once, and keeps those of the last job."""
    if (market := _markets.get(job.key)) is None:
        source = FileSource(job.spec, job.options)
        _markets.clear()
        market = _markets[job.key] = source, CurveSet(source.read())
    return market


def _note_missing_fixings(trades: Trades, chunk: Chunk) -> None:
    setting = trades.setting
    gaps = resolve(trades.coupons, setting).gaps
    order = np.argsort(gaps.owner, kind="stable")
    rows, firsts = np.unique(gaps.owner[order], return_index=True)
    for row, own in zip(rows.tolist(), np.split(order, firsts[1:]), strict=False):
        missing = describe_gaps(Gaps(*(column[own] for column in gaps)), setting)
        chunk.fault(row, f"fixings are missing: {missing}. {setting.fixings_remedy}")


def _scenario_pnl(job: Job, lot: Lot, books: Ints, currency: str) -> list[Floats]:
    """Each book's, for each scenario."""
    if not job.scenario_states:
        return []
    source, curves = _market(job)
    tape = trade_tape(lot, source.read().setting, curves, currency, books)
    npv = tape.replay(job.state)
    return [tape.replay(state) - npv for state in job.scenario_states]


def _priced(job: Job, trades: Trades, chunk: Chunk) -> Part:
    """The trades that have no fault."""
    source, curves = _market(job)
    lot, model = Lot.of(trades), source.read()
    if chunk.faults:
        lot = lot.take(np.setdiff1d(np.arange(len(chunk)), list(chunk.faults)))
    currency = model.reporting_currency(model.curves[curve].currency for curve in np.unique(lot.shapes["discount"]))
    npv, delta = ladders(trade_tape(lot, model.setting, curves, currency), job.state, job.state_jacobian)
    values = np.empty((1 + delta.shape[1], len(lot)))
    values[0], values[1:] = npv, delta.T
    numbers = {name: k for k, name in enumerate(dict.fromkeys(lot.groups))}
    books = np.array([numbers[name] for name in lot.groups], np.int64)
    sums = [np.bincount(books, row) for row in (np.ones(len(lot)), *values)] + _scenario_pnl(job, lot, books, currency)
    rejects = [
        Reject(chunk.name, chunk.lines[row], chunk.label(row), " ".join(reasons))
        for row, reasons in sorted(chunk.faults.items())
    ]
    held = currency if len(lot.shapes) else None
    return Part(list(lot.ids), list(lot.groups), rejects, lot.matured(), held, [], values, np.column_stack(sums))


def price(job: Job, packed: Packed) -> Part:
    if job.software != _software():
        raise InputError(f"a worker has {_software()}, and this job needs {job.software}. Install the same on all.")
    source, chunk = _market(job)[0], packed.chunk()
    trades, specs = source.parse(chunk)
    try:
        part = _priced(job, trades, chunk)
    except InputError:  # finding whose fixings are missing costs as much as pricing, so it waits until some are
        _note_missing_fixings(trades, chunk)
        part = _priced(job, trades, chunk)
    return part._replace(doubts=source.doubts(specs, chunk))
