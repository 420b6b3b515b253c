"""Interpolations that keep rates positive have no sound shape where a node's rate is not."""

import numpy as np

from qlaift._base.errors import UnsupportedError
from qlaift._base.types import Floats, Ints
from qlaift._rates.curves import CurveSet, Grid
from qlaift._rates.dates import iso


def _starts(grid: Grid) -> Ints:
    """For each pillar, the node from which its rate runs: the one before, or for a zero rate the first."""
    return np.arange(len(grid.positions)) * (grid.layer.scheme.holds != "zeros")


class Floors:
    def __init__(self, curves: CurveSet) -> None:
        self._curves, self._grids = curves, [grid for grid in curves.grids if grid.layer.scheme.needs_positive_rates]
        self._ends = np.concatenate([np.arange(0), *(grid.positions for grid in self._grids)])
        self._starts = np.concatenate([np.arange(0), *(grid.positions[0] - 1 + _starts(grid) for grid in self._grids)])

    def are_broken(self, state: Floats) -> bool:
        """In a state, or in any column of several."""
        return bool(self._grids and (state[self._ends] >= state[self._starts]).any())

    def require_at(self, nodes: Floats) -> None:
        for grid in self._grids:
            logs, times, starts = np.append(0.0, nodes[grid.nodes]), grid.layer.node_times, _starts(grid)
            if (rates := (logs[starts] - logs[1:]) / (times[1:] - times[starts])).min() <= 0:
                kind, where = ("zero rates", "at") if grid.layer.scheme.holds == "zeros" else ("forwards", "before")
                raise UnsupportedError(
                    f"curve {self._curves.curves[grid.curve].name}: convex_monotone keeps {kind} positive, but the "
                    f"quotes need a negative one {where} {iso(grid.layer.pillars[rates.argmin()])}. Use another "
                    "interpolation."
                )
