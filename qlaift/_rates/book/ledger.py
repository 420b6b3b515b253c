"""The list of a book's trades, stored so that adding or removing a few copies little."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qlaift._base.types import Bools, Floats
from qlaift._rates.book.trades import ResolvedTrades

LARGEST_MERGE = 2000  # trades; merging more would stall the add that sets it off


class _Page(NamedTuple):
    """Trades that are stored together. Removing one only clears its flag."""

    trades: ResolvedTrades
    is_held: Bools
    held: int

    @staticmethod
    def of(trades: ResolvedTrades) -> "_Page":
        return _Page(trades, np.ones(len(trades), bool), len(trades))

    def held_trades(self) -> ResolvedTrades:
        return self.trades if self.held == len(self.trades) else self.trades.take(np.flatnonzero(self.is_held))


@dataclass(frozen=True, eq=False)
class Ledger:
    """The trades of a book, in the order added. A change makes a new ledger, which shares every untouched page."""

    _pages: tuple[_Page, ...] = ()

    def __len__(self) -> int:
        return sum(page.held for page in self._pages)

    def _find(self, name: str) -> tuple[int, int] | None:
        """The page and row of the trade with this id."""
        for number, page in enumerate(self._pages):
            if (row := page.trades.rows.get(name)) is not None and page.is_held[row]:
                return number, row
        return None

    def __contains__(self, name: str) -> bool:
        return self._find(name) is not None

    @cached_property
    def ids(self) -> tuple[str, ...]:
        return tuple(page.trades.ids[row] for page in self._pages for row in np.flatnonzero(page.is_held).tolist())

    def quantities(self) -> Floats:
        return np.concatenate([np.empty(0), *(page.trades.quantities[page.is_held] for page in self._pages)])

    def matured(self) -> int:
        """How many trades have nothing left to pay."""
        return sum(int(np.count_nonzero(np.diff(page.trades.starts)[page.is_held] == 0)) for page in self._pages)

    def trades(self) -> ResolvedTrades:
        return ResolvedTrades.joined([page.held_trades() for page in self._pages])

    def plus(self, trades: ResolvedTrades) -> "Ledger":
        pages = [*self._pages, _Page.of(trades)]
        # Pages merge like the digits of a binary counter, so a trade is copied a few times in all and pages stay few.
        while len(pages) > 1 and pages[-2].held <= pages[-1].held and 2 * pages[-1].held <= LARGEST_MERGE:
            pages[-2:] = [_Page.of(ResolvedTrades.joined(page.held_trades() for page in pages[-2:]))]
        return Ledger(tuple(pages))

    def minus(self, names: Sequence[str]) -> tuple["Ledger", ResolvedTrades]:
        """The ledger without the trades `names`, which it must hold; and those trades."""
        rows_by_page: dict[int, list[int]] = {}
        for number, row in filter(None, map(self._find, names)):
            rows_by_page.setdefault(number, []).append(row)
        pages = list(self._pages)
        removed = []
        for number, rows in rows_by_page.items():
            trades, is_held, held = pages[number]
            removed.append(trades.take(np.array(rows)))
            page = _Page(trades, is_held.copy(), held - len(rows))
            page.is_held[rows] = False
            pages[number] = _Page.of(page.held_trades()) if 2 * page.held < len(trades) else page
        return Ledger(tuple(page for page in pages if page.held)), ResolvedTrades.joined(removed)

    def without_origins(self) -> "Ledger":
        """A ledger that refers to no QuantLib object, and so pickles."""
        return Ledger(
            tuple(
                page._replace(trades=replace(page.trades, origins=(None,) * len(page.trades))) for page in self._pages
            )
        )
