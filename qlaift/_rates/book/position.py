"""A book's trades on one calibration, as an immutable value.

Its coupons are netted in a few segments, each far smaller than the one before and each on a tape of its own. An added
trade, or the negative of a removed one, joins the last segment, so a change costs what that trade costs. A new
fixing changes few coupons, so a large segment keeps its tape and gets a second one for the change in those.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qlaift import _tape
from qlaift._base.errors import InputError, NonFiniteError, listing, suggestion
from qlaift._base.types import Floats, Records
from qlaift._rates.book.ledger import Ledger
from qlaift._rates.book.netting import NettedCoupons
from qlaift._rates.book.tapes import total_tape, trade_tape
from qlaift._rates.book.trades import ResolvedTrades
from qlaift._rates.calibration.calibrator import Calibration
from qlaift._rates.cashflows.coupons import NO_CURVE
from qlaift._rates.cashflows.indexes import FixingContext, Fixings
from qlaift._rates.cashflows.missing_fixings import require_fixings
from qlaift._rates.cashflows.new_fixings import changed_coupons, difference
from qlaift._rates.cashflows.resolve import resolve
from qlaift._rates.market.model import MarketModel
from qlaift._rates.market.state import CurveSet

ONE = np.ones(1)
SEGMENT_RATIO = 6
SMALLEST_SEGMENT = 300  # coupons; fewer are not worth another tape in every tick
MOST_CANCELLED = 1000  # times the gross nominal held; beyond it, rounding left by removed trades could show


class _Segment(NamedTuple):
    """Netted coupons, and the tapes from the state to their value."""

    netted: NettedCoupons
    recorded_with: FixingContext
    tape: _tape.Tape
    fixings_tape: _tape.Tape | None = None  # what later fixings have added to that value

    def with_fixings(self, fixing_context: FixingContext, curves: CurveSet, currency: str) -> "_Segment":
        changed = changed_coupons(self.netted.coupons, self.recorded_with, fixing_context)
        has_new_fx_fixings = fixing_context.fx_fixings is not self.recorded_with.fx_fixings
        if has_new_fx_fixings or len(self.netted) < max(SMALLEST_SEGMENT, SEGMENT_RATIO * len(changed)):
            flows = resolve(self.netted.coupons, fixing_context)
            return _Segment(self.netted, fixing_context, total_tape(flows, curves, currency))
        if not len(changed):
            return self
        flows = resolve(*difference(changed, self.recorded_with, fixing_context))
        return self._replace(fixings_tape=total_tape(flows, curves, currency))


@dataclass(frozen=True, eq=False)
class Position:
    """A book's trades on tapes. Other positions share the tapes, so they are swept under the calibration's lock."""

    calibration: Calibration
    fixing_context: FixingContext
    currency: str
    ledger: Ledger
    _segments: tuple[_Segment, ...]
    _held: Floats  # the number of coupons that each curve discounts
    _gross: float
    _cancelled: float = 0.0  # the gross nominal removed since everything was last netted anew

    @staticmethod
    def empty(calibration: Calibration) -> "Position":
        fixing_context = calibration.model.fixing_context
        held = np.zeros(len(fixing_context.currencies))
        return Position(calibration, fixing_context, _currency(calibration, held), Ledger(), (), held, 0.0)

    @staticmethod
    def of(calibration: Calibration, fixing_context: FixingContext, ledger: Ledger) -> "Position":
        """Trades that have their coupons already."""
        trades = ledger.trades()
        fixing_context = fixing_context.with_underlyings(trades.underlyings)
        netted = trades.netted()
        held = _by_discount(netted, fixing_context)
        bare = Position(
            calibration, fixing_context, _currency(calibration, held), ledger, (), held, trades.gross_nominal()
        )
        return bare._with(netted, trades)

    def __reduce__(self) -> tuple[Any, ...]:
        return Position.of, (self.calibration, self.fixing_context, self.ledger)

    def _with(self, netted: NettedCoupons, trades: ResolvedTrades) -> "Position":
        """With `netted`, which comes from `trades`, added to the segments."""
        segments = list(self._segments)
        while segments and len(segments[-1].netted) < max(SMALLEST_SEGMENT, SEGMENT_RATIO * len(netted)):
            netted = segments.pop().netted + netted
        if len(netted):
            if len((flows := resolve(netted.coupons, self.fixing_context)).missing.date):
                # Netted coupons have no owners to name.
                require_fixings(resolve(trades.coupon_table(), self.fixing_context), self.fixing_context, trades.ids)
            tape = total_tape(flows, self.calibration.curves, self.currency)
            segments.append(_Segment(netted, self.fixing_context, tape))
        return replace(self, _segments=tuple(segments))

    def _changed(self, ledger: Ledger, trades: ResolvedTrades, sign: int) -> "Position":
        netted = trades.netted() if sign > 0 else -trades.netted()
        held = self._held + _by_discount(netted, self.fixing_context)
        gross, cancelled = (
            self._gross + sign * trades.gross_nominal(),
            self._cancelled + (sign < 0) * trades.gross_nominal(),
        )
        currency = _currency(self.calibration, held)
        if cancelled > MOST_CANCELLED * gross or (self._segments and currency != self.currency):
            return Position.of(self.calibration, self.fixing_context, ledger)
        changes = {"currency": currency, "ledger": ledger, "_held": held, "_gross": gross, "_cancelled": cancelled}
        return replace(self, **changes)._with(netted, trades)  # type: ignore[arg-type]

    def plus(self, parts: Iterable[ResolvedTrades], fixing_context: FixingContext) -> "Position":
        """With more trades, which may come in parts so that their whole coupon table is never in memory.

        `fixing_context` has the indexes of the present trades, followed by any that only the new ones use.
        """
        trades = ResolvedTrades.joined(parts)
        if not len(trades):
            return self
        if len(self) and (repeated := sorted(name for name in trades.ids if name in self.ledger)):
            raise InputError(f"the book holds {listing(repeated)} already. Remove them first, or use other ids.")
        fixing_context = fixing_context.with_underlyings({**self.fixing_context.underlyings, **trades.underlyings})
        return replace(self, fixing_context=fixing_context)._changed(self.ledger.plus(trades), trades, 1)

    def read_again(
        self, calibration: Calibration, parts: Iterable[ResolvedTrades], fixing_context: FixingContext
    ) -> "Position":
        """This position on another calibration. `parts` are its trades in order, newly read from their origins."""
        return Position.empty(calibration).plus([ResolvedTrades.joined(parts).times(self.quantities)], fixing_context)

    def with_fixings(self, calibration: Calibration) -> "Position":
        """This position on a calibration with the same curves, whose market has further or corrected fixings."""
        fixing_context = calibration.model.fixing_context.with_underlyings(self.fixing_context.underlyings)
        segments = tuple(
            each.with_fixings(fixing_context, calibration.curves, self.currency) for each in self._segments
        )
        return replace(self, calibration=calibration, fixing_context=fixing_context, _segments=segments)

    def minus(self, names: Sequence[str]) -> "Position":
        for name in names:
            if name not in self.ledger:
                raise InputError(f"the book has no trade {name!r}. {suggestion(name, self.ids)}")
        return self._changed(*self.ledger.minus(names), -1) if names else self

    def indexes_on(self, later: MarketModel, later_context: FixingContext) -> FixingContext:
        """`later_context` with this position's indexes in the place of its own, each on the later curve of its name.

        QuantLib trades bring their own indexes, which a later market need not know. Its fixings count where it has any.
        """
        numbers = {curve.name: number for number, curve in enumerate(later.curves)}
        curves = [numbers.get(curve.name, NO_CURVE) for curve in self.calibration.model.curves] + [NO_CURVE]
        fixings = {index.name: index.fixings for index in later_context.indexes}
        indexes = [
            replace(index, curve=curves[index.curve], fixings=fixings.get(index.name, index.fixings))
            for index in self.fixing_context.indexes
        ]
        fx_fixings = dict(self.fixing_context.fx_fixings)
        for pair, recent in later_context.fx_fixings.items():
            history = dict(zip(*fx_fixings.get(pair, recent), strict=True)) | dict(zip(*recent, strict=True))
            fx_fixings[pair] = Fixings.of(history, later_context.asof)
        return replace(later_context, indexes=tuple(indexes), fx_fixings=fx_fixings)

    def without_origins(self) -> "Position":
        return replace(self, ledger=self.ledger.without_origins())

    def __len__(self) -> int:
        return len(self.ledger)

    @property
    def ids(self) -> tuple[str, ...]:
        return self.ledger.ids

    @property
    def quantities(self) -> Floats:
        """How many of each trade are held. The coupons include that, but a trade's origin does not."""
        return self.ledger.quantities()

    @cached_property
    def tapes(self) -> list[_tape.Tape]:
        """From the state to values that add up to the NPV."""
        return [tape for segment in self._segments for tape in (segment.tape, segment.fixings_tape) if tape is not None]

    def value(self, state: Floats) -> float:
        with self.calibration.lock:
            try:
                return sum([tape.replay(state).item() for tape in self.tapes], 0.0)
            except NonFiniteError:
                self.require_option_values(state)
                raise

    def require_option_values(self, state: Floats) -> None:
        """Raises an error that names the trades whose options have no value at `state`, if there are any."""
        from qlaift._rates.book.option_faults import require_option_values  # a book of swaps never needs it

        require_option_values(self.trades, self.fixing_context, self.calibration.curves, state)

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
            for tape in self.tapes:
                try:
                    value += tape.replay(state, for_gradient=True).item()
                except NonFiniteError:
                    self.require_option_values(state)
                    raise
                gradient = tape.vjp(ONE) if gradient is None else gradient + tape.vjp(ONE)
        return value, np.zeros(len(state)) if gradient is None else gradient

    # What follows is per trade, and is built when first asked for.

    @cached_property
    def trades(self) -> ResolvedTrades:
        return self.ledger.trades()

    @cached_property
    def coupons(self) -> Records:
        return self.trades.coupon_table()

    @cached_property
    def by_trade(self) -> _tape.Tape:
        return trade_tape(self.trades, self.fixing_context, self.calibration.curves, self.currency)

    @cached_property
    def by_group(self) -> tuple[tuple[str, ...], _tape.Tape]:
        trades = self.trades
        numbers = {name: k for k, name in enumerate(dict.fromkeys(trades.groups))}
        groups = np.array([numbers[name] for name in trades.groups], np.int64)
        return tuple(numbers), trade_tape(trades, self.fixing_context, self.calibration.curves, self.currency, groups)


def _by_discount(netted: NettedCoupons, fixing_context: FixingContext) -> Floats:
    return np.bincount(netted.coupons["discount"], netted.counts, len(fixing_context.currencies)).astype(np.float64)


def _currency(calibration: Calibration, held: Floats) -> str:
    model = calibration.model
    return model.reporting_currency(model.curves[curve].currency for curve in np.flatnonzero(held).tolist())
