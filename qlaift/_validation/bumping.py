"""Central bumps of every quote, through a reference."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from qlaift._errors import QlaiftError
from qlaift._progress import Progress
from qlaift._quantlib.objects.context import naming
from qlaift._rates.model import BASIS_POINT
from qlaift._risk.position import Position
from qlaift._types import Floats
from qlaift._validation.references import reference_for

SWEEP = 10.0 ** np.arange(-7, 3)  # in bp


@dataclass(frozen=True)
class Bumped:
    """In the reporting currency."""

    reference: dict[str, str]
    npv: Floats  # by trade
    delta: Floats  # trades × quotes
    parallel: float
    sweeps: dict[int, dict[float, float]]  # the book's delta to a quote, by the bump's size
    fitted: Floats | None


def bump(position: Position, size: float, swept: list[int], shows_progress: bool) -> Bumped:
    """`size` is in bp. Runs in isolation."""
    rates, ids, table = position.market._rates, position.model.quotes.ids, position.trades.coupons
    fx = np.ones(len(position.trades.ids))
    fx[table["owner"]] = position.valuation.fx_rates[table["discount"]]
    progress, units = (
        Progress("Bump and recalibrate", len(ids) + 1 + len(swept) * len(SWEEP), shows_progress),
        np.eye(len(ids)),
    )
    with reference_for(position) as reference:

        def slope(direction: Floats, size: float, what: str) -> Floats:
            progress.advance()
            with naming(f"bumping {what}"):
                up, down = (reference.prices(rates + side * BASIS_POINT * direction) for side in (size, -size))
            return (up - down) / (2 * size) * fx

        with naming("the reference"):
            npv = reference.prices(rates) * fx
        delta = np.array([slope(unit, size, name) for unit, name in zip(units, ids, strict=True)]).T
        parallel = float(slope(np.ones(len(ids)), size, "all quotes").sum())
        sweeps: dict[int, dict[float, float]] = {k: {} for k in swept}
        for k in swept:
            for each in SWEEP.tolist():
                with suppress(QlaiftError):  # the largest bumps may have no fit
                    sweeps[k][each] = float(slope(units[k], each, ids[k]).sum())
    described = {"name": reference.name, "method": reference.method, "shares": reference.shares}
    return Bumped(described, npv, delta, parallel, sweeps, reference.fitted)
