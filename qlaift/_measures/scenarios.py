"""P&L under scenarios, and the losses in their tail."""

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import chain

import numpy as np

from qlaift._base.errors import InputError, NonFiniteError, QlaiftError, SolveError, listing, naming, warn
from qlaift._base.table import Table
from qlaift._base.types import Floats
from qlaift._measures.key_rates import KeyRates
from qlaift._rates.book.option_faults import require_option_values
from qlaift._rates.book.position import Position
from qlaift._rates.calibration.fit import Fit

BATCH = 32  # scenarios; on one core, enough for each tape to stay in cache


def _tail_size(count: int, confidence: float) -> float:
    """How many of `count` scenarios lie in the tail."""
    if not 0 < confidence < 1:
        raise InputError(f"confidence must lie between 0 and 1, such as 0.99, not {confidence}.")
    return max(round((1 - confidence) * count, 9), 1e-9)


def thin_tail(count: int, confidence: float) -> str | None:
    """A warning, if `count` scenarios are too few for even one to lie in the tail."""
    if _tail_size(count, confidence) >= 1:
        return None
    needed = math.ceil(round(1 / (1 - confidence), 6))
    return (
        f"VaR and expected shortfall at {100 * confidence:g}% need at least {needed:,} equally likely scenarios. From "
        f"{count:,}, both are merely the worst loss."
    )


def tail_losses(pnl: Floats, confidence: float) -> dict[str, float]:
    """The VaR and the expected shortfall of equally likely P&Ls."""
    size = _tail_size(len(pnl), confidence)
    losses = -np.sort(pnl)
    weights = np.clip(size - np.arange(len(losses)), 0, 1)
    return {"var": float(losses[math.ceil(size) - 1]), "expected_shortfall": float(losses @ weights / size)}


class Scenarios(Table):
    """The P&L of each scenario, in the columns scenario and pnl.

    VaR and expected shortfall weigh scenarios equally, and are positive for a loss.
    """

    def _losses(self, confidence: float) -> dict[str, float]:
        if warning := thin_tail(len(self), confidence):
            warn(warning)
        return tail_losses(self["pnl"], confidence)

    def var(self, confidence: float = 0.99) -> float:
        """The least loss in the tail: the 10th worst of 1,000 at 99%."""
        return self._losses(confidence)["var"]

    def expected_shortfall(self, confidence: float = 0.975) -> float:
        """The mean loss in the tail. A scenario on its edge counts in part."""
        return self._losses(confidence)["expected_shortfall"]


def scenario_states(fit: Fit, shifts: Mapping[str, Floats]) -> Iterator[Floats]:
    """Yields the curves' state after each shift of the quoted rates, `BATCH` scenarios at a time.

    Small shifts start from the linear estimate and reuse this fit's factorisation. Large ones, and any that fail that
    way, are fitted as ticks are.
    """
    calibration = fit.calibration
    names = list(shifts)
    warnings = []
    slopes = np.zeros((len(fit.parameters), len(fit.rates)))
    moves = list(shifts.values())
    with suppress(QlaiftError):  # values need no derivatives
        slopes = fit.jacobian(exact=False)[fit.curves.parameter_positions]
    for first in range(0, len(names), BATCH):
        rows = np.array(moves[first : first + BATCH])
        states = np.empty((len(rows), len(fit.state)))
        is_near = np.all(abs(rows) <= calibration.near_moves[1], axis=1) & (not calibration.may_have_several_minima)
        # Row by row, as one large product would leave BLAS's threads spinning on the core that values these states.
        starts = fit.parameters + (slopes @ rows[is_near, :, None])[..., 0]
        if (near := calibration.solve_each(fit.rates + rows[is_near], starts)) is not None:
            states[is_near] = near
        for row in np.flatnonzero(~is_near | (near is None)).tolist():
            try:
                shifted = fit.shifted(rows[row])
            except QlaiftError as error:
                raise SolveError(f"scenario {names[first + row]}: {error}") from None
            states[row] = shifted.state
            warnings += [(names[first + row], warning) for warning in shifted.warnings]
        yield states
    if warnings:
        warn(f"in the scenarios {listing([name for name, _ in warnings])}, {warnings[0][1]}")


def zero_shift_curves(fit: Fit, zero_shifts: Mapping[str, Floats]) -> KeyRates:
    """The curves, with one flat shift on each whose zero rates some scenario moves."""
    is_shifted = np.any([np.zeros(len(fit.model.curves)), *zero_shifts.values()], axis=0)
    return KeyRates(fit, [np.array([fit.model.asof] * flag, np.int64) for flag in is_shifted.tolist()])


def with_zero_shifts(
    fit: Fit,
    key_rates: KeyRates,
    states: Iterable[Floats],
    shifts: Mapping[str, Floats],
    zero_shifts: Mapping[str, Floats],
) -> Iterator[Floats]:
    """Yields the state of `key_rates` in each scenario, from the state that fits its shifted quotes."""
    is_shifted = np.array([len(dates) > 0 for dates in key_rates.dates])
    for state, (name, shift) in zip(states, shifts.items(), strict=True):
        zeros = zero_shifts[name][is_shifted] if name in zero_shifts else None
        with naming(f"scenario {name}"):
            shifted = key_rates.state(state[fit.curves.parameter_positions], fit.rates + shift, zeros)
        yield shifted


def _pnl_with_zero_shifts(
    fit: Fit, position: Position, shifts: Mapping[str, Floats], zero_shifts: Mapping[str, Floats]
) -> Floats:
    key_rates = zero_shift_curves(fit, zero_shifts)
    tape = key_rates.tape(position)
    refitted = chain.from_iterable(scenario_states(fit, shifts))
    values = []
    for name, state in zip(shifts, with_zero_shifts(fit, key_rates, refitted, shifts, zero_shifts), strict=True):
        try:
            values.append(tape.replay(state))
        except NonFiniteError:
            with naming(f"scenario {name}"):
                require_option_values(position.trades, position.fixing_context, key_rates.curves, state)
            raise
    return np.concatenate(values) - tape.replay(key_rates.state(fit.parameters, fit.rates))


def _pnl(fit: Fit, position: Position, shifts: Mapping[str, Floats]) -> Floats:
    try:
        return position.values(scenario_states(fit, shifts)) - position.value(fit.state)
    except NonFiniteError:
        # One at a time, to find the scenario and the trade.
        for name, state in zip(shifts, chain.from_iterable(scenario_states(fit, shifts)), strict=True):
            with naming(f"scenario {name}"):
                position.value(state)
        raise


def scenarios(
    fit: Fit,
    position: Position,
    shifts: Mapping[str, Floats],
    zero_shifts: Mapping[str, Floats],
    bumped: Floats | float = 0.0,
) -> Scenarios:
    """The book's P&L in each scenario. `bumped` is the P&L of the trades that are not on the tape.

    `shifts` move the quoted rates. After the refit, `zero_shifts` move each curve's zero rates in some scenarios.
    """
    if fit.model.volatilities:
        position.value(fit.state)  # an option that has no value today is no scenario's fault
    pnl = _pnl_with_zero_shifts(fit, position, shifts, zero_shifts) if zero_shifts else _pnl(fit, position, shifts)
    method = "recalibrated to shifted quotes but not to shifted zero rates" if zero_shifts else "fully recalibrated"
    return Scenarios(f"P&L in {position.currency}, {method}", {"scenario": list(shifts), "pnl": pnl + bumped})
