"""Carries out a plan of bumps: chooses the reference, splits the bumps into runs, and gathers their deltas."""

from collections.abc import Callable
from contextlib import AbstractContextManager, closing
from dataclasses import replace

import numpy as np

from qlaift._api.source import Source
from qlaift._base.errors import InputError, UnsupportedError
from qlaift._base.progress import Progress
from qlaift._files.source import FileSource
from qlaift._rates.book.position import Position
from qlaift._rates.calibration.fit import Fit
from qlaift._validation.differences import Bump, BumpedDelta, BumpPlan, BumpResults, Differences
from qlaift._validation.files import files_reference
from qlaift._validation.objects import objects_reference
from qlaift._validation.reference import Reference
from qlaift._validation.sharing import SharedRuns

SWEEP = 10.0 ** np.arange(-7, 3)  # bump sizes in bp, for the report's plot of error against size
# Each run restarts the reference, which costs about one bump. Longer runs are shared less evenly between cores.
BUMPS_IN_A_RUN = 12


def _runs(plan: BumpPlan) -> list[list[Bump]]:
    """The plan's bumps, in runs that do not depend on the number of cores."""
    # The largest deltas come first, so that a bootstrap that is too coarse shows it early.
    bumps = [Bump(k) for k in dict.fromkeys([*plan.swept, *range(len(plan.directions))])]
    bumps += [Bump(k, size) for k in plan.swept for size in SWEEP.tolist()]
    return [bumps[first : first + BUMPS_IN_A_RUN] for first in range(0, len(bumps), BUMPS_IN_A_RUN)]


def _bump_reference(reference: Reference, fit: Fit, plan: BumpPlan, shared: SharedRuns) -> BumpResults:
    """Carries out the plan on one reference, but for the runs that workers finish first."""
    runs = _runs(plan)
    progress = Progress("Bump and recalibrate", sum(map(len, runs)), plan.shows_progress)
    differences = Differences(reference, fit, plan)
    found: dict[Bump, BumpedDelta | None] = {}
    for run in runs:
        outcomes = differences.run(run)
        while not found.keys() >= set(run):
            before = len(found)
            found.update([next(outcomes), *shared.arrived(differences.npv)])
            progress.advance(len(found) - before)
    deltas = {bump: delta for bump, delta in found.items() if delta is not None}
    sweeps = {
        k: {size: float(deltas[Bump(k, size)].delta.sum()) for size in SWEEP.tolist() if Bump(k, size) in deltas}
        for k in plan.swept
    }
    return BumpResults(reference, differences.npv, [deltas[Bump(k)] for k in range(len(plan.directions))], sweeps)


def bump(fit: Fit, position: Position, source: Source, plan: BumpPlan, meanwhile: Callable[[], object]) -> BumpResults:
    """Carries out the plan on QuantLib's bootstrap where that is possible and succeeds, and otherwise on a refit.

    `meanwhile` is this process's other work. A large job calls it first, while any workers are already bumping.
    A small job never calls it, so the caller makes sure that it is done once.
    """

    def share(failure: str | None) -> AbstractContextManager[SharedRuns]:
        return closing(SharedRuns(fit, position, source, failure, plan, _runs(plan)))

    def opened(failure: str | None) -> AbstractContextManager[Reference]:
        if isinstance(source, FileSource):
            return files_reference(fit, position, source.spec, failure)
        return objects_reference(fit, position, source, not failure and fit.calibration.is_exact_fit)

    with share(None) as shared:
        if shared.is_worth_sharing:
            meanwhile()
        try:
            with opened(None) as reference:
                return _bump_reference(reference, fit, plan, shared)
        except (InputError, UnsupportedError) as error:  # it may fail, perhaps only on a bumped market
            failure = f"QuantLib's bootstrap was tried first and given up ({str(error).rstrip('.')})."
    with share(failure) as shared, opened(failure) as reference:
        return _bump_reference(replace(reference, why=failure), fit, plan, shared)
