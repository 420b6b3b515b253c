"""The curve fit as a taped function from quoted rates to the state. Its results are values: see `Fit`."""

import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from qlaift import _tape, ad
from qlaift._base.arrays import median
from qlaift._base.errors import ConvergenceError, NonFiniteError, QlaiftError
from qlaift._base.types import Floats, Ints
from qlaift._rates.calibration.errors import failed_fit, undetermined_nodes
from qlaift._rates.calibration.positivity import PositivityCheck
from qlaift._rates.curves.layers import FittedNodes
from qlaift._rates.market.implied_quotes import ImpliedRates
from qlaift._rates.market.model import MarketModel
from qlaift._rates.market.quotes import BASIS_POINT
from qlaift._rates.market.state import CurveSet
from qlaift._rates.matrices import product
from qlaift.ad._sparse import Sparse
from qlaift.ad._transforms import trace

LARGEST_NEAR_MOVE = 50 * BASIS_POINT  # from further away the last fit could lead to a solution that no load finds


class Calibration:
    """Records the fit of a market's curves once, and replays it for any quotes.

    The tape is scratch memory. Every use gives its start or its solution, so no result depends on an earlier one.
    """

    def __init__(self, model: MarketModel, same_curves: "Calibration | None" = None) -> None:
        """`same_curves` differs only in its fixings, so a book's tapes on its curves serve this one too."""
        self.model = model
        self.curves: CurveSet = same_curves.curves if same_curves else CurveSet(model)
        quotes = model.quotes
        # Sweeps release the GIL. This guards every tape on these curves.
        self.lock: threading.RLock = same_curves.lock if same_curves else threading.RLock()
        fitted = np.flatnonzero(quotes.is_fitted)
        # In pillar order the Jacobian is nearly triangular, which the factorisation exploits.
        self.order = fitted[np.lexsort((quotes.pillars[fitted], quotes.curves[fitted]))]
        self._smoothed = [
            (block.layer, block.parameters)
            for block in self.curves.fitted
            if isinstance(block.layer, FittedNodes) and block.layer.smoothing and len(block.layer.pillars) > 1
        ]
        are_nodes_exact = not self._smoothed and len(fitted) == len(self.curves.parameter_positions)
        self.has_smiles = any(volatility.surface.fits_smiles for volatility in model.volatilities)
        self.is_exact_fit = are_nodes_exact and not self.curves.fitted_bonds and not self.has_smiles
        self.fits_kinks = any(block.layer.scheme.has_kinks for block in self.curves.fitted)
        self.may_have_several_minima = self.fits_kinks and not are_nodes_exact
        self._positivity = PositivityCheck(self.curves)
        reach = np.where(quotes.is_in_pips | quotes.is_volatility, np.inf, LARGEST_NEAR_MOVE)
        self.near_moves = -reach, reach
        self._tape = trace(self._state, quotes.to_rates(quotes.values))[0]
        self._solves = [node for node in self._tape.nodes if isinstance(node, _tape.Solve)]
        later = sum(volatility.surface.solves for volatility in model.volatilities)
        self.node = self._solves[-1 - later] if len(self.curves.parameter_positions) else None  # the fit of the nodes
        self._solved_state: Floats | None = None  # the state at which the tape is ready for sweeps

    def __reduce__(self) -> tuple[Any, ...]:
        return Calibration, (self.model,)

    @cached_property
    def implied(self) -> ImpliedRates:
        return ImpliedRates(self.model.quotes, self.model.quote_flows, self.curves, self.order)

    def _state(self, rates: Any) -> Any:
        parameters = np.zeros(len(self.curves.parameter_positions))
        solved = self.curves.solved(rates)
        if len(parameters):
            parameters = ad.least_squares(lambda trial: self.residuals(trial, rates, solved), parameters)
        return self.curves.state(parameters, rates, solved)

    def residuals(self, parameters: Any, rates: Any, solved: Mapping[int, Any] | None = None) -> Any:
        """The weighted misses of the fitted quotes, in pillar order, followed by the smoothing's penalties."""
        quotes, order = self.model.quotes, self.order
        misses = self.implied(self.curves.curves_state(parameters, rates, solved)) - rates[quotes.leaders[order]]
        if (quotes.weights[order] != 1).any() or quotes.is_in_pips[order].any():
            misses = misses * (quotes.weights * quotes.miss_scales(rates))[order]
        return np.concatenate([misses, product(self._penalties, parameters)]) if self._smoothed else misses

    @cached_property
    def _penalties(self) -> Sparse:
        """The smoothing's residuals as a matrix on the parameters: one product is swept faster than its steps."""
        columns = [
            np.concatenate([layer.smoothing * np.diff(layer.forwards(unit[span])) for layer, span in self._smoothed])
            for unit in np.eye(len(self.curves.parameter_positions))
        ]
        return Sparse.from_dense(np.array(columns).T)

    def with_interpolation(self, name: str) -> "Calibration":
        """The same curves, with `name` in the place of each fitted interpolation that has kinks."""

        def simpler(layer: Any) -> Any:
            is_kinked = isinstance(layer, FittedNodes) and layer.scheme.has_kinks
            return replace(layer, interpolation=name) if is_kinked else layer

        curves = tuple(replace(curve, layers=tuple(map(simpler, curve.layers))) for curve in self.model.curves)
        return Calibration(replace(self.model, curves=curves, volatilities=()))

    @cached_property
    def _log_linear(self) -> "Calibration":
        return self.with_interpolation("log_linear")

    def flat_guess(self, rates: Floats) -> Floats:
        """Parameters that put each currency at the median of its outright rates, and a spread curve at zero."""
        quotes = self.model.quotes
        curves = self.model.curves
        guess = [np.empty(0)]
        is_level = (quotes.roles == "outright") & ~quotes.is_expired & (np.array(quotes.kinds) != "bond")
        currencies = np.array(self.model.fixing_context.currencies)[quotes.curves]
        for block in self.curves.fitted:
            outrights = rates[is_level & (quotes.weights > 0) & (currencies == curves[block.curve].currency)]
            level = median(outrights) if len(outrights) and not curves[block.curve].base_curves else 0.0
            guess.append(-np.log1p(np.clip(level, -0.02, 1.0)) * block.layer.node_times[1:])
        return np.concatenate(guess)

    def first_guess(self, rates: Floats) -> Floats:
        """Parameters to start from. They depend on `rates` alone, so the fit is the same however those were reached."""
        if not self.fits_kinks:
            return self.flat_guess(rates)
        # A flat curve sits on every kink at once, so start from the log-linear fit.
        simpler = self._log_linear
        state = simpler.solve(rates, simpler.flat_guess(rates), False)
        self._positivity.require_at(state[simpler.curves.node_positions])
        return state[simpler.curves.parameter_positions]

    def solve(self, rates: Floats, start: Floats, is_near: bool) -> Floats:
        """The state that fits `rates`, from the parameters `start`."""
        with self.lock:
            self._solved_state = None
            if self.node:
                self.node.start_from(start, is_near)
            state = self._tape.replay(rates)
            if self._positivity.are_broken(state):
                self._positivity.require_at(state[self.curves.node_positions])
            if not self._has_sound_volatilities(state):
                raise ConvergenceError("a volatility structure has no sound fit.")
            state.flags.writeable = False
            self._solved_state = state
        return state

    def _has_sound_volatilities(self, state: Floats) -> bool:
        return all(model.surface.is_sound(model.dynamics, state[place]) for model, place in self.curves.volatilities)

    @cached_property
    def _without_volatilities(self) -> "Calibration":
        return Calibration(replace(self.model, volatilities=()))

    def _failed_volatility(self, rates: Floats) -> ConvergenceError | None:
        """The error for a structure that cannot be calibrated, on curves that can."""
        curves_alone = self._without_volatilities
        with suppress(QlaiftError), np.errstate(all="ignore"):
            state = curves_alone.solve(rates, curves_alone.first_guess(rates), False)
            for model, inputs in self.curves.surface_inputs(state, rates):
                if fault := model.surface.fault(inputs, self.model.quotes.ids):
                    return ConvergenceError(f"volatilities {model.name}: {fault}")
        return None

    def solve_each(self, rates: Floats, starts: Floats) -> Floats | None:
        """A state for each row, from a start that is near it, with nothing prepared for sweeps. None if any fails."""
        with self.lock, suppress(QlaiftError):
            self._solved_state = None
            if self.node:
                self.node.start_each(starts)
            states = self._tape.replay_each(rates)
            is_sound = not self._positivity.are_broken(states.T) and all(map(self._has_sound_volatilities, states))
            return states if is_sound else None
        return None

    def explain_failure(self, error: QlaiftError, rates: Floats) -> QlaiftError:
        """The error to show for a failed fit, in terms of pillars or quotes.

        Pillars that are undetermined even on flat curves are the market's fault, not that of these quotes.
        """
        if self.model.volatilities and (failed := self._failed_volatility(rates)):
            return failed
        smooth = self._log_linear if self.fits_kinks else self
        with suppress(NonFiniteError):
            if self.node:
                jacobian = ad.jacobian(smooth.residuals)(smooth.flat_guess(rates), rates)
                if undetermined := undetermined_nodes(self.curves, jacobian):
                    return undetermined
        return failed_fit(self.model, rates, self.order, error, self.may_have_several_minima)

    def _at_solution(self, rates: Floats, state: Floats, exact: bool) -> _tape.Tape:
        if self._solved_state is not state:
            self._solved_state = None
            if self.node:
                self.node.at_solution(state[self.curves.parameter_positions])
            self._tape.replay(rates)
            self._solved_state = state
        for node in self._solves:
            node.exact = exact
        return self._tape

    @contextmanager
    def tape_at_solution(self, rates: Floats, state: Floats, exact: bool = True) -> Iterator[_tape.Tape]:
        """The tape, ready for sweeps at an earlier result of `solve`."""
        with self.lock:
            yield self._at_solution(rates, state, exact)

    def vjp(self, rates: Floats, state: Floats, state_adjoint: Floats, exact: bool) -> Floats:
        """The gradient in quoted rates, from that in the state: one reverse sweep."""
        with self.lock:
            return self._at_solution(rates, state, exact).vjp(state_adjoint)

    @cached_property
    def _live(self) -> tuple[Ints, ImpliedRates]:
        """The numbers of the quotes that the curves imply, fitted or not; and the function that gives their rates."""
        quotes = self.model.quotes
        live = np.flatnonzero(~quotes.is_expired & ~quotes.is_direct)
        if len(live) > len(self.order):
            return live, ImpliedRates(quotes, self.model.quote_flows, self.curves, live)
        return self.order, self.implied

    def fitted_rates(self, rates: Floats, state: Floats) -> Floats:
        """The rate that the curves imply for each quote: NaN if it has expired, and the quoted rate if it is direct."""
        quotes = self.model.quotes
        fitted = np.where(quotes.is_expired, np.nan, rates)
        if (~quotes.is_expired & ~quotes.is_direct).any():
            numbers, implied = self._live
            fitted[numbers] = implied(state)
        if self.has_smiles:
            values = quotes.to_values(rates)
            for model, place in self.curves.volatilities:
                numbers, own = model.surface.fitted(model.dynamics, state[place], values)
                fitted[numbers] = own * BASIS_POINT / quotes.pips[numbers]
        return fitted

    @cached_property
    def state_tape(self) -> _tape.Tape:
        """The tape from the fit's parameters, followed by the quoted rates, to the state without volatilities."""
        count = len(self.curves.parameter_positions)
        quotes = self.model.quotes
        example = np.append(np.zeros(count), quotes.to_rates(quotes.values))
        return trace(lambda both: self.curves.curves_state(both[:count], both[count:]), example)[0]
