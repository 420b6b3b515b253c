"""NPVs and delta ladders, of the book and of each trade or group."""

from contextlib import suppress
from itertools import chain

import numpy as np

from qlaift._base.errors import QlaiftError, listing, warn
from qlaift._base.types import Floats
from qlaift._measures.results import Breakdown, Risk
from qlaift._rates.book.position import Position
from qlaift._rates.book.tapes import ladders
from qlaift._rates.calibration.fit import Fit
from qlaift._rates.calibration.kinks import is_near_kink, nudges
from qlaift._rates.market.fx import Pair
from qlaift._rates.market.quotes import BASIS_POINT, NO_QUOTE
from qlaift.ad._implicit import Adjoint, is_exact

FX_MOVE = 0.01
FX_STEP = 1e-5  # a constant FX rate is no input of the tape, so its delta is a central difference
KINK_JUMP = 1e-4  # a smaller jump in a delta, as a share of the largest delta, gives no warning


def value_and_delta(fit: Fit, position: Position, exact: bool = True) -> tuple[float, Floats]:
    """The book's NPV and its ladder per bp or pip. Unless `exact`, a best fit uses the pseudo-inverse adjoint."""
    npv, gradient = position.value_and_gradient(fit.state)
    return npv, fit.vjp(gradient, exact) * BASIS_POINT


def _breakdown(fit: Fit, position: Position, by: str, exact: bool) -> Breakdown:
    with fit.calibration.lock:
        ids, tape = (position.ids, position.by_trade) if by == "trade" else position.by_group
        return Breakdown(by, ids, *ladders(tape, fit.state, fit.jacobian(exact)))


def warn_of_kinks(fit: Fit, position: Position, exact: bool = True) -> None:
    """Warns if the quotes lie near a kink of the interpolation and the ladder differs from one side to another."""
    if not (fit.curves.has_kinks and is_near_kink(fit)):
        return
    ids = fit.model.quotes.ids
    figures = ", and on some side of it no curves fit"
    with suppress(QlaiftError):
        fits = chain([fit], map(fit.nudged, nudges(len(ids))))
        around = np.array([value_and_delta(nearby, position, exact)[1] for nearby in fits])
        low, high = around.min(axis=0), around.max(axis=0)
        jumps = [k for k in np.argsort(low - high) if high[k] - low[k] > KINK_JUMP * abs(around).max() + 1e-6]
        if not jumps:
            return
        figures = ": " + listing([f"{ids[k]} {low[k]:,.2f} or {high[k]:,.2f}" for k in jumps], 5)
    warn(
        "the interpolation has a kink at these quotes, so delta depends on the direction and the figures are "
        f"one-sided{figures}. A smooth interpolation such as log_cubic avoids this."
    )


def fx_deltas(fit: Fit, position: Position, delta: Floats) -> dict[str, float]:
    """The gain, to first order, if each pair's spot rises 1% and no other quote moves. `delta` is the ladder."""
    from qlaift._measures.two_markets import at_spots  # a ladder alone need not wait for it

    def gain(pair: Pair) -> float:
        if pair.quote != NO_QUOTE:
            return float(delta[pair.quote] * FX_MOVE * fit.values[pair.quote] / pair.pip)
        up, down = (at_spots(fit, {pair.name: pair.spot * (1 + step)}) for step in (FX_STEP, -FX_STEP))
        return (position.value(up.state) - position.value(down.state)) * FX_MOVE / (2 * FX_STEP)

    return {pair.name: gain(pair) for pair in fit.model.pairs}


def risk(fit: Fit, position: Position, by: str = "book", adjoint: Adjoint = "exact") -> Risk:
    """The NPV and ladder of the book and, if `by` is "trade" or "group", of each of those too."""
    exact = is_exact(adjoint)
    npv, delta = value_and_delta(fit, position, exact)
    breakdown = None if by == "book" else _breakdown(fit, position, by, exact)
    warn_of_kinks(fit, position, exact)
    return Risk(npv, delta, (fit, position, adjoint), breakdown)
