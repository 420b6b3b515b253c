"""A second calibration, for validation, which uses neither qlaift's solver nor any adjoint."""

from contextlib import suppress

import numpy as np

from qlaift import ad
from qlaift._base.errors import ConvergenceError, SolveError
from qlaift._base.types import Floats
from qlaift._rates.calibration.fit import Fit

MOST_STEPS = 50
CURVATURE_STEP = 1e-9  # in a node's log discount factor: small, to stay on one side of a kink
NO_BOND_FIT = (
    "at the moved quotes, no best fit was found for a curve that is fitted to bonds. Their prices hardly determine its "
    "parameters, as when Nelson-Siegel's curve is nearly flat. Use a fitting method with fewer parameters."
)


class Refit:
    """Refits the curves near `fit` by Newton steps in NumPy, on the residuals' forward-mode Jacobian."""

    def __init__(self, fit: Fit) -> None:
        self._fit = fit
        self._start = fit.parameters
        count = len(fit.parameters)
        self._curvature = np.zeros((count, count))
        if count:
            residuals = fit.calibration.residuals
            self._residuals = ad.record(lambda z: residuals(z[:count], z[count:]), np.append(self._start, fit.rates))
        if count and not fit.calibration.is_exact_fit:
            # Without the misses' own curvature, steps overshoot where misses are large or the curve bends sharply.
            misses = self._residuals(np.append(self._start, fit.rates))
            for k, step in enumerate(CURVATURE_STEP * np.eye(count)):
                change = self._jacobian(self._start + step, fit.rates) - self._jacobian(self._start - step, fit.rates)
                self._curvature[k] = misses @ change / (2 * CURVATURE_STEP)

    def at(self, rates: Floats) -> Fit:
        """The fit at other quoted rates."""
        nodes = self.nodes(rates)
        try:
            state = self._fit.curves.state(nodes, rates)
        except SolveError:
            if not self._fit.curves.fitted_bonds:
                raise
            raise ConvergenceError(NO_BOND_FIT) from None
        return Fit(self._fit.calibration, self._fit.model.quotes.to_values(rates), rates, state)

    def _jacobian(self, nodes: Floats, rates: Floats) -> Floats:
        return np.asarray(self._residuals.jacobian(np.append(nodes, rates))[:, : len(nodes)])

    def _step(self, nodes: Floats, rates: Floats) -> Floats:
        """(JᵀJ + curvature) step = −Jᵀ residuals, divided by Rᵀ so as not to square J's condition number."""
        basis, factor = np.linalg.qr(self._jacobian(nodes, rates))
        matrix = factor + np.linalg.solve(factor.T, self._curvature)
        return np.asarray(np.linalg.solve(matrix, -basis.T @ self._residuals(np.append(nodes, rates))))

    def nodes(self, rates: Floats) -> Floats:
        """The fit's parameters at other quoted rates."""
        nodes = self._start
        if not len(nodes):
            return nodes
        last_size = np.inf
        with suppress(np.linalg.LinAlgError):
            for _ in range(MOST_STEPS):
                step = self._step(nodes, rates)
                nodes = nodes + step
                size = abs(step).max()
                if size < 1e-13 or last_size <= size < 1e-11:  # converged, or stalled at rounding error
                    return nodes
                last_size = size
        raise ConvergenceError(
            "the reference fit does not converge, so these curves cannot be validated. Check their misses."
        )
