"""Trades as a book stores them: in lots, each with its distinct shapes and its coupons trade by trade."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from qlaift._base.records import record
from qlaift._base.types import Bools, Ints, Records
from qlaift._rates.compact import Compact, Entries
from qlaift._rates.coupons import coupons, joined
from qlaift._rates.indexes import Setting
from qlaift._rates.netting import Netted, shapes
from qlaift._rates.trades import Trades
from qlaift.ad._sparse import ranges

COUPONS_AT_ONCE = 250_000  # bounds the memory that netting needs on the way
LARGEST_MERGE = 2000  # trades; merging more would stall the add that sets it off


@dataclass(frozen=True, eq=False)
class Lot:
    ids: tuple[str, ...]
    groups: tuple[str, ...]
    origins: tuple[Any, ...]
    shapes: Records
    entries: Entries  # trade by trade
    starts: Ints  # where each trade's entries begin, and where the last one's end

    @staticmethod
    def of(trades: Trades) -> "Lot":
        table, owner, (shape, *amounts) = trades.compact
        (distinct, place), order = shapes(table), np.argsort(owner, kind="stable")
        entries = Entries(place.astype(np.int32)[shape[order]], *(column[order] for column in amounts))
        starts = np.append(0, np.cumsum(np.bincount(owner, minlength=len(trades.ids))))
        return Lot(trades.ids, trades.groups, trades.origins, distinct, entries, starts)

    @staticmethod
    def joined(lots: Iterable["Lot"]) -> "Lot":
        """It holds only one of `lots` at a time, so they may come from a generator."""
        known, labels, counts = coupons(0), [], [np.zeros(1, np.int64)]
        columns: list[list[Any]] = [[np.empty(0, kind)] for kind in (np.int32, np.int8, float, float, float)]
        for lot in lots:
            entries, before = lot.entries, len(known)
            known, place = shapes(joined([known, lot.shapes])) if before else (lot.shapes, None)
            if place is not None:
                entries = entries._replace(shape=place[before:].astype(np.int32)[entries.shape])
            for parts, column in zip(columns, entries, strict=True):
                parts.append(column)
            labels.append((lot.ids, lot.groups, lot.origins))
            counts.append(np.diff(lot.starts))
        ids, groups, origins = (tuple(chain.from_iterable(each[k] for each in labels)) for k in range(3))
        entries = Entries(*(np.concatenate(columns.pop(0)) for _ in Entries._fields))
        return Lot(ids, groups, origins, known, entries, np.cumsum(np.concatenate(counts)))

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def rows(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self.ids)}

    def take(self, rows: Ints) -> "Lot":
        counts = self.starts[rows + 1] - self.starts[rows]
        used, entries = self.entries.take(ranges(self.starts[rows], counts), self.shapes)
        ids, groups, origins = (tuple(each[k] for k in rows.tolist()) for each in (self.ids, self.groups, self.origins))
        return Lot(ids, groups, origins, used, entries, np.append(0, np.cumsum(counts)))

    def netted(self) -> Netted:
        shape, _, nominal, rate, gearing = self.entries
        parts = [slice(first, first + COUPONS_AT_ONCE) for first in range(0, len(shape), COUPONS_AT_ONCE)]
        sums = np.zeros((4, len(self.shapes)))
        for part in parts:
            fixed, geared = nominal[part] * rate[part], nominal[part] * gearing[part]
            for total, amounts in zip(sums, (fixed, geared, None, abs(fixed) + abs(geared)), strict=True):
                total += np.bincount(shape[part], amounts, len(total))
        return Netted.of(self.shapes, *sums)

    def gross(self) -> float:
        return float(abs(self.entries.nominal).sum())

    def matured(self) -> int:
        """How many have nothing left to pay."""
        return int(np.count_nonzero(np.diff(self.starts) == 0))

    def trades(self, setting: Setting) -> Trades:
        owner = np.repeat(np.arange(len(self)), np.diff(self.starts))
        return Trades(self.ids, self.groups, self.origins, Compact(self.shapes, owner, self.entries), setting)


class _Part(NamedTuple):
    lot: Lot
    is_held: Bools
    held: int

    @staticmethod
    def whole(lot: Lot) -> "_Part":
        return _Part(lot, np.ones(len(lot), bool), len(lot))

    def compacted(self) -> Lot:
        return self.lot if self.held == len(self.lot) else self.lot.take(np.flatnonzero(self.is_held))


@record
class Ledger:
    """The trades of a book, in the order added. A change shares every lot that it does not touch."""

    _parts: tuple[_Part, ...] = ()

    def __len__(self) -> int:
        return sum(part.held for part in self._parts)

    def _find(self, name: str) -> tuple[int, int] | None:
        for number, (lot, is_held, _) in enumerate(self._parts):
            if (row := lot.rows.get(name)) is not None and is_held[row]:
                return number, row
        return None

    def __contains__(self, name: str) -> bool:
        return self._find(name) is not None

    @cached_property
    def ids(self) -> tuple[str, ...]:
        return tuple(lot.ids[row] for lot, is_held, _ in self._parts for row in np.flatnonzero(is_held).tolist())

    def matured(self) -> int:
        return sum(int(np.count_nonzero(np.diff(lot.starts)[is_held] == 0)) for lot, is_held, _ in self._parts)

    def lot(self) -> Lot:
        """All of them as one."""
        lots = [part.compacted() for part in self._parts]
        return lots[0] if len(lots) == 1 else Lot.joined(lots)

    def plus(self, lot: Lot) -> "Ledger":
        parts = [*self._parts, _Part.whole(lot)]
        # Like a binary counter, so a trade is copied a few times in all and lots stay few.
        while len(parts) > 1 and parts[-2].held <= parts[-1].held and 2 * parts[-1].held <= LARGEST_MERGE:
            parts[-2:] = [_Part.whole(Lot.joined(part.compacted() for part in parts[-2:]))]
        return Ledger(tuple(parts))

    def minus(self, names: Sequence[str]) -> tuple["Ledger", Lot]:
        """The rest, and the trades `names`, which it must hold."""
        rows: dict[int, list[int]] = {}
        for number, row in filter(None, map(self._find, names)):
            rows.setdefault(number, []).append(row)
        parts, gone = list(self._parts), []
        for number, own in rows.items():
            lot, is_held, held = parts[number]
            gone.append(lot.take(np.array(own)))
            parts[number] = part = _Part(lot, is_held.copy(), held - len(own))
            part.is_held[own] = False
            if 2 * part.held < len(lot):
                parts[number] = _Part.whole(part.compacted())
        return Ledger(tuple(part for part in parts if part.held)), Lot.joined(gone)

    def without_origins(self) -> "Ledger":
        return Ledger(tuple(p._replace(lot=replace(p.lot, origins=(None,) * len(p.lot))) for p in self._parts))
