"""Deltas by central differences: bumps a quote both ways, and has the reference recalibrate and reprice."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from qlaift._base.errors import InputError, QlaiftError, SolveError, naming
from qlaift._base.types import Floats
from qlaift._rates.calibration.fit import Fit
from qlaift._rates.market.quotes import BASIS_POINT
from qlaift._validation.reference import BOOTSTRAP, Reference

CLOSE_ENOUGH = 0.5  # as a share of the tolerance: no other bump is tried after one whose error is smaller


class BumpDirection(NamedTuple):
    """A direction in which to bump: one quote, or all the quotes of a total."""

    name: str
    shifts: Floats  # 1 for each quote that moves, and 0 for the others
    size_factor: float  # multiplies the plan's sizes
    error_ratio: Callable[[Floats], float]  # from the trades' bumped deltas, their largest error over the tolerance


class BumpedDelta(NamedTuple):
    """The bumped deltas in one direction, and the size of the bump that gave them."""

    size: float
    delta: Floats  # by trade


@dataclass(frozen=True)
class BumpPlan:
    """What to bump, and by how much. Sizes are in bp or pips."""

    directions: list[BumpDirection]
    sizes: tuple[float, ...]  # the later ones are tried only where the first does not confirm the adjoint
    swept: list[int]  # the positions of the directions that are also bumped by every size of the sweep
    quoted: Floats  # the rates at which to compare NPVs
    shows_progress: bool


@dataclass(frozen=True)
class BumpResults:
    """The reference's NPVs and bumped deltas, in the reporting currency."""

    reference: Reference
    npv: Floats  # by trade
    deltas: list[BumpedDelta]  # for each direction
    sweeps: dict[int, dict[float, float]]  # the book's delta in a direction, by the bump's size


class Bump(NamedTuple):
    """One step of a plan: a direction, by the plan's own sizes or else by one size of the sweep."""

    direction: int  # its position in the plan
    swept_size: float | None = None


Outcome = tuple[Bump, BumpedDelta | None]  # without deltas if a size of the sweep has no fit


class Differences:
    """Makes a plan's bumps on one reference. `npv` has each trade's NPV before any of them."""

    def __init__(self, reference: Reference, fit: Fit, plan: BumpPlan) -> None:
        self._reference = reference
        self._fit = fit
        self._plan = plan
        with naming("the reference"):
            self.npv = reference.prices(plan.quoted)

    def run(self, bumps: Sequence[Bump]) -> Iterator[Outcome]:
        """Makes the bumps in order. The reference restarts first, so no digit depends on the runs before this one."""
        self._reference.restart()
        for bump in bumps:
            direction = self._plan.directions[bump.direction]
            yield bump, self._swept(direction, bump.swept_size) if bump.swept_size else self._delta(direction)

    def _difference(self, direction: BumpDirection, size: float) -> BumpedDelta:
        step = size * direction.size_factor * BASIS_POINT * direction.shifts
        with naming(f"bumping {direction.name}"):
            up = self._reference.prices(self._fit.rates + step)
            down = self._reference.prices(self._fit.rates - step)
        return BumpedDelta(size * direction.size_factor, (up - down) / (2 * size * direction.size_factor))

    def _swept(self, direction: BumpDirection, size: float) -> BumpedDelta | None:
        try:
            return self._difference(direction, size)
        except QlaiftError:  # the largest bumps may have no fit
            return None

    def _delta(self, direction: BumpDirection) -> BumpedDelta:
        curves = self._fit.curves
        bends_sharply = curves.has_kinks or curves.fitted_bonds or self._fit.model.volatilities
        tried = self._extrapolated(direction) if bends_sharply else self._on_smooth_curves(direction)
        return min(tried, key=lambda trial: direction.error_ratio(trial.delta))

    def _on_smooth_curves(self, direction: BumpDirection) -> list[BumpedDelta]:
        """Tries smaller bumps after a near miss. A tenth of the size has a hundredth of the truncation error."""
        size, *smaller = self._plan.sizes
        tried = [self._difference(direction, size)]
        if CLOSE_ENOUGH < direction.error_ratio(tried[0].delta) < 100:
            tried += [self._difference(direction, other) for other in smaller]
        return tried

    def _extrapolated(self, direction: BumpDirection) -> list[BumpedDelta]:
        """Tries sizes until one agrees. A large bump may cross a kink and a small one be lost in rounding.

        Neither error makes a wrong adjoint agree by accident.
        """
        tried: list[BumpedDelta] = []
        for size in self._plan.sizes:
            try:
                tried.append(near := self._difference(direction, size))
                if direction.error_ratio(near.delta) > CLOSE_ENOUGH:
                    # These markets also bend sharply, so extrapolate to a bump of zero (Richardson).
                    far = self._difference(direction, 2 * size)
                    tried.append(BumpedDelta(near.size, (4 * near.delta - far.delta) / 3))
            except SolveError:  # a fit to bonds may survive a smaller bump
                if not self._fit.curves.fitted_bonds or (size == self._plan.sizes[-1] and not tried):
                    raise
            if any(direction.error_ratio(trial.delta) <= 1 for trial in tried):
                break
            # A refit is precise enough for smaller bumps.
            if self._reference.name == BOOTSTRAP and self._fit.curves.has_kinks:
                raise InputError(
                    f"bumping {direction.name}: it confirms no delta, and may be too coarse for these kinks"
                )
        return tried
