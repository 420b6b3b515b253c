"""A book's trades on one calibration, as an immutable value.

Its coupons are netted in a few segments, each far smaller than the one before and each on a tape of its own. An added
trade, or the negative of a removed one, joins the last segment, so a change costs what that trade costs.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from qlaift import _tape
from qlaift._base.errors import InputError, listing, suggestion
from qlaift._base.types import Floats
from qlaift._rates.calibration import Calibration
from qlaift._rates.flows import resolve
from qlaift._rates.gaps import complete
from qlaift._rates.indexes import Setting
from qlaift._rates.lots import Ledger, Lot
from qlaift._rates.netting import Netted
from qlaift._rates.trades import Trades
from qlaift._rates.valuation import total_tape, trade_tape

ONE = np.ones(1)
SEGMENT_RATIO = 6
SMALLEST_SEGMENT = 300  # coupons; fewer are not worth another tape in every tick
MOST_CANCELLED = 1000  # times the gross nominal held; beyond it, rounding left by removed trades could show


@dataclass(frozen=True, eq=False)
class _Segment:
    netted: Netted
    tape: _tape.Tape


@dataclass(frozen=True, eq=False)
class Position:
    """Its tapes are shared with other positions, so they are swept under the calibration's lock."""

    calibration: Calibration
    setting: Setting
    currency: str
    ledger: Ledger
    _segments: tuple[_Segment, ...]
    _held: Floats  # the number of coupons that each curve discounts
    _gross: float
    _cancelled: float = 0.0  # the gross nominal removed since everything was last netted anew

    @staticmethod
    def of(calibration: Calibration, setting: Setting | None = None, ledger: Ledger | None = None) -> "Position":
        """Trades that have their coupons already; none by default."""
        setting, ledger = setting or calibration.model.setting, ledger or Ledger()
        netted = (lot := ledger.lot()).netted()
        held = _by_discount(netted, setting)
        bare = Position(calibration, setting, _currency(calibration, held), ledger, (), held, lot.gross())
        return bare._with(netted, lot)

    def __reduce__(self) -> tuple[Any, ...]:
        return Position.of, (self.calibration, self.setting, self.ledger)

    def _with(self, netted: Netted, lot: Lot) -> "Position":
        """With `netted`, which comes from `lot`, added to the segments."""
        segments = list(self._segments)
        while segments and len(segments[-1].netted) < max(SMALLEST_SEGMENT, SEGMENT_RATIO * len(netted)):
            netted = segments.pop().netted + netted
        if len(netted):
            if len((flows := resolve(netted.coupons, self.setting)).gaps.date):
                # Netted coupons have no owners to name.
                complete(resolve(lot.trades(self.setting).coupons, self.setting), self.setting, lot.ids)
            segments.append(_Segment(netted, total_tape(flows, self.calibration.curves, self.currency)))
        return replace(self, _segments=tuple(segments))

    def _changed(self, ledger: Ledger, lot: Lot, sign: int) -> "Position":
        netted = lot.netted() if sign > 0 else -lot.netted()
        held = self._held + _by_discount(netted, self.setting)
        gross, cancelled = self._gross + sign * lot.gross(), self._cancelled + (sign < 0) * lot.gross()
        currency = _currency(self.calibration, held)
        if cancelled > MOST_CANCELLED * gross or (self._segments and currency != self.currency):
            return Position.of(self.calibration, self.setting, ledger)
        changes = {"currency": currency, "ledger": ledger, "_held": held, "_gross": gross, "_cancelled": cancelled}
        return replace(self, **changes)._with(netted, lot)  # type: ignore[arg-type]

    def plus(self, parts: Iterable[Trades]) -> "Position":
        """With more trades, which may come in parts so that their whole table is never in memory."""
        settings = [self.setting]

        def as_lot(part: Trades) -> Lot:
            settings.append(part.setting)
            return Lot.of(part)

        if not len(lot := Lot.joined(map(as_lot, parts))):
            return self
        if len(self) and (repeated := sorted(name for name in lot.ids if name in self.ledger)):
            raise InputError(f"the book holds {listing(repeated)} already. Remove them first, or use other ids.")
        widest = max(reversed(settings), key=lambda setting: len(setting.indexes))
        return replace(self, setting=widest)._changed(self.ledger.plus(lot), lot, 1)

    def minus(self, names: Sequence[str]) -> "Position":
        for name in names:
            if name not in self.ledger:
                raise InputError(f"the book has no trade {name!r}. {suggestion(name, self.ids)}")
        return self._changed(*self.ledger.minus(names), -1) if names else self

    def without_origins(self) -> "Position":
        return replace(self, ledger=self.ledger.without_origins())

    def __len__(self) -> int:
        return len(self.ledger)

    @property
    def ids(self) -> tuple[str, ...]:
        return self.ledger.ids

    @property
    def tapes(self) -> list[_tape.Tape]:
        """From the state to values that add up to the NPV."""
        return [segment.tape for segment in self._segments]

    def value(self, state: Floats) -> float:
        with self.calibration.lock:
            return sum([tape.replay(state).item() for tape in self.tapes], 0.0)

    def values(self, batches: Iterator[Floats]) -> Floats:
        """For each row of states. A second thread starts on them while this one fits the next batch; this one then
        joins in from the end. It holds the lock for both.
        """
        from concurrent.futures import ThreadPoolExecutor

        def replay(batch: Floats) -> Floats:
            return sum([tape.replay_each(batch)[:, 0] for tape in self.tapes], np.zeros(len(batch)))

        with self.calibration.lock, ThreadPoolExecutor(1) as pool:
            pending, last = [(pool.submit(replay, batch), batch) for batch in batches], list[Floats]()
            while pending and all(tape.is_reentrant for tape in self.tapes) and pending[-1][0].cancel():
                last.append(replay(pending.pop()[1]))
        return np.concatenate([np.empty(0), *(future.result() for future, _ in pending), *reversed(last)])

    def value_and_gradient(self, state: Floats) -> tuple[float, Floats]:
        value, gradient = 0.0, None
        with self.calibration.lock:
            for segment in self._segments:
                value += segment.tape.replay(state, for_gradient=True).item()
                gradient = segment.tape.vjp(ONE) if gradient is None else gradient + segment.tape.vjp(ONE)
        return value, np.zeros(len(state)) if gradient is None else gradient

    # What follows is per trade, and is built when first asked for.

    @cached_property
    def trades(self) -> Trades:
        return self.ledger.lot().trades(self.setting)

    @cached_property
    def by_trade(self) -> _tape.Tape:
        return trade_tape(self.ledger.lot(), self.setting, self.calibration.curves, self.currency)

    @cached_property
    def by_group(self) -> tuple[tuple[str, ...], _tape.Tape]:
        lot = self.ledger.lot()
        numbers = {name: k for k, name in enumerate(dict.fromkeys(lot.groups))}
        groups = np.array([numbers[name] for name in lot.groups], np.int64)
        return tuple(numbers), trade_tape(lot, self.setting, self.calibration.curves, self.currency, groups)


def _by_discount(netted: Netted, setting: Setting) -> Floats:
    return np.bincount(netted.coupons["discount"], netted.counts, len(setting.currencies)).astype(np.float64)


def _currency(calibration: Calibration, held: Floats) -> str:
    model = calibration.model
    return model.reporting_currency(model.curves[curve].currency for curve in np.flatnonzero(held).tolist())
