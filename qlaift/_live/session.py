"""A book that follows ticks. A tick takes effect whole or not at all."""

import datetime
import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qlaift._api.book import Book, pricing_inputs
from qlaift._base.errors import QlaiftError, collected_warnings
from qlaift._base.types import Floats
from qlaift._files.source import FileSource
from qlaift._live.dates_and_fixings import with_date_and_fixings
from qlaift._live.moves import QuoteLevels, basis_point_sizes
from qlaift._live.paid_flows import PaidFlows
from qlaift._live.ticks import Event, Tick
from qlaift._measures.results import Risk
from qlaift._measures.totals import QuoteLabels
from qlaift._rates.calibration.fit import Fit
from qlaift._rates.calibration.warnings import market_warnings
from qlaift._rates.checks.fx import inverted_spots, points_in_price_units
from qlaift._rates.dates import as_date
from qlaift._rates.market.quotes import BASIS_POINT
from qlaift.ad._implicit import Adjoint

# Checking a market costs as much as ten ticks, so it is not checked again until a quote has moved this many bp.
LEEWAY_IF_SOUND = 10
LEEWAY_IF_WARNED = 1
_FIXINGS_REMEDY = 'Send them as "fixings", in this tick or before it.'


class Rejection(NamedTuple):
    """A tick that was not applied, and why."""

    number: int  # of its tick, counting from one
    reason: str
    time: datetime.datetime


def _leeway(warnings: list[str]) -> int:
    return LEEWAY_IF_WARNED if warnings else LEEWAY_IF_SOUND


class _MarketCheck(NamedTuple):
    """The warnings about a market, and how far each quote may move before they are worked out again."""

    fit: Fit
    leeway: Floats
    warnings: list[str]

    @staticmethod
    def on(fit: Fit) -> "_MarketCheck":
        model = fit.model
        values = fit.values
        warnings = market_warnings(fit) + inverted_spots(model, values) + points_in_price_units(model, values)
        return _MarketCheck(fit, _leeway(warnings) * abs(basis_point_sizes(model.quotes, values)), warnings)

    def renewed(self, fit: Fit) -> "_MarketCheck":
        """This check if `fit` is within its leeway, or else a new one."""
        is_near = fit.curves is self.fit.curves and (abs(fit.values - self.fit.values) <= self.leeway).all()
        holds = is_near and (fit.model is self.fit.model or self._outlasts_fixings(fit))
        return self if holds else _MarketCheck.on(fit)

    def _outlasts_fixings(self, fit: Fit) -> bool:
        """Whether new fixings leave the nodes within the leeway, and are not of FX, whose fixings it judges."""
        nodes = fit.curves.node_positions
        zero_moves = abs(fit.state[nodes] - self.fit.state[nodes]) / fit.curves.node_times
        has_same_fx = fit.model.fixing_context.fx_fixings is self.fit.model.fixing_context.fx_fixings
        return has_same_fx and bool((zero_moves <= _leeway(self.warnings) * BASIS_POINT).all())


def _npv(book: Book) -> float:
    now = pricing_inputs(book)
    return now.position.value(now.fit.state)


class LiveSession:
    """The state of `qlaift live`: the book, its latest risk and P&L, and counts of accepted and rejected ticks."""

    def __init__(self, book: Book, adjoint: Adjoint, max_move: float | None = None) -> None:
        self.book, self._adjoint, self._max_move = book, adjoint, max_move
        fit, _, source, _ = pricing_inputs(book)
        assert isinstance(source, FileSource)
        self.source = source
        self.labels = QuoteLabels.of(fit.model)
        self.risk = book.risk(adjoint=adjoint)
        self._base_npv = self.risk.npv  # the NPV at which the P&L is zero
        self._paid = PaidFlows()
        self._market_check = _MarketCheck.on(fit)
        self.opening = fit.values  # the quotes at the start
        self.levels = QuoteLevels(fit.values, np.full(len(fit.values), time.monotonic()), {}, {})
        self.warnings: list[str] = []  # about the last result
        self.number = 0  # of the last tick in that result
        self.time = datetime.datetime.now()  # of that result
        self.accepted = self.rejected = 0
        self.latency: float | None = None  # seconds of computing for that result
        self.last_rejection: Rejection | None = None

    @property
    def pnl(self) -> float:
        """The P&L since the start, including cash paid. A trade counts from when it is added until it is removed."""
        return self.risk.npv + self._paid.total - self._base_npv

    @property
    def asof(self) -> datetime.date:
        return as_date(self.source.spec.asof)

    @property
    def asof_age(self) -> int:
        """The weekdays after `asof`, up to today."""
        day = datetime.timedelta(1)
        return max(0, int(np.busday_count(self.asof + day, datetime.date.today() + day)))

    def risk_by_group(self) -> Risk:
        """The latest risk with each group's. It is found only when asked for, so it adds nothing to a tick."""
        return self.book.risk("group", adjoint=self._adjoint)

    def _apply(self, ticks: Sequence[Tick]) -> None:
        """Applies all the ticks or, on an error, none: it works on a snapshot of the book.

        It fits the curves once, after the last tick, unless a tick changes more than quotes.
        """
        started = time.perf_counter()
        book = self.book.snapshot()
        source = self.source
        levels = self.levels
        base_npv = self._base_npv
        paid = self._paid
        with collected_warnings() as heard:
            for tick in ticks:
                book.market.set_quotes(tick.quotes)
                levels = levels.moved(source.read().quotes, tick, book.market.quotes, self._max_move)
                book, source, paid = with_date_and_fixings(book, source, paid, tick)
                if tick.add or tick.remove:
                    base_npv -= _npv(book)
                    book.remove(tick.remove)
                    book.add(tick.add)
                    base_npv += _npv(book)
            risk = book.risk(adjoint=self._adjoint)
        market_check = self._market_check.renewed(pricing_inputs(book).fit)
        warnings = [
            *levels.warnings(),
            *market_check.warnings,
            *heard,
            *(warning for tick in ticks for warning in tick.warnings),
        ]
        # Nothing below can fail, so the ticks take effect together.
        self.book, self.source, self.levels = book, source, levels
        self._base_npv = base_npv
        self._paid = paid
        self._market_check = market_check
        self.risk = risk
        self.warnings = list(dict.fromkeys(warnings))
        self.latency = time.perf_counter() - started

    def take(self, burst: Sequence[Event]) -> list[Rejection]:
        """Applies the good ticks, the newest quote winning, and returns why the others were rejected."""
        numbered = list(enumerate(burst, self.accepted + self.rejected + 1))
        errors = {number: str(event) for number, event in numbered if isinstance(event, QlaiftError)}
        ticks = {number: event for number, event in numbered if isinstance(event, Tick)}
        pending = [list(ticks)] if ticks else []
        while pending:
            numbers = pending.pop()
            try:
                self._apply([ticks[number] for number in numbers])
                self.number = numbers[-1]
                self.time = datetime.datetime.now()
                self.accepted += len(numbers)
            except QlaiftError as error:
                if len(numbers) == 1:
                    reason = str(error).replace(self.source.read().fixing_context.fixings_remedy, _FIXINGS_REMEDY)
                    errors[numbers[0]] = f"{ticks[numbers[0]].place}: {reason}"
                else:
                    # Bisect to find the bad ticks. The earlier half is tried first.
                    middle = len(numbers) // 2
                    pending += [numbers[middle:], numbers[:middle]]
        rejections = [Rejection(number, errors[number], datetime.datetime.now()) for number in sorted(errors)]
        self.rejected += len(rejections)
        self.last_rejection = rejections[-1] if rejections else self.last_rejection
        return rejections
