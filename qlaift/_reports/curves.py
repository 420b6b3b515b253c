"""The fitted curves, sampled for plots and described in words."""

from typing import Any, NamedTuple

import numpy as np

from qlaift._base.errors import counted
from qlaift._base.table import escape_controls
from qlaift._base.types import Floats
from qlaift._rates.calibration.fit import Fit

FLAT_DAYS = 10957  # thirty years, for a market without pillars


class CurveSamples(NamedTuple):
    """One curve's zero rates and forwards on each day, and its zero rates at its nodes."""

    name: str
    years: Floats
    zeros: Floats
    forwards: Floats  # over each day
    node_years: Floats
    node_zeros: Floats


def sample_curves(fit: Fit) -> list[CurveSamples]:
    samples = []
    node_blocks = fit.curves.node_blocks
    for number, curve in enumerate(fit.model.curves):
        pillars = next((block.layer.pillars for block in node_blocks if block.curve == number), np.empty(0, np.int64))
        # A curve that is a spread over another keeps changing beyond its own last pillar.
        longest = max((block.layer.pillars[-1] for block in node_blocks), default=curve.reference + FLAT_DAYS)
        last = pillars[-1] if len(pillars) and not curve.base_curves else longest
        dates = np.arange(curve.reference, max(last, curve.reference + 2) + 1)
        dates = dates[np.append(True, np.diff(curve.times(dates)) > 0)]
        years = curve.times(dates)
        logs = fit.log_discounts(number, dates)
        node_years = curve.times(pillars)
        zeros, forwards = -logs[1:] / years[1:], -np.diff(logs) / np.diff(years)
        node_zeros = -fit.log_discounts(number, pillars) / node_years
        samples.append(CurveSamples(curve.name, years[1:], zeros, forwards, node_years, node_zeros))
    return samples


def fit_text(fit: dict[str, Any]) -> str:
    """The result of `fit_diagnostics` in words."""
    if not (smiles := fit.get("smiles")):
        return _curves_text(fit)
    return (
        f"{_curves_text(fit)}\nBest fit of {smiles['count']} smiles: worst miss {abs(smiles['worst_miss']):.3g} "
        f"{smiles['unit']} at {escape_controls(smiles['worst_quote'])}."
    )


def _curves_text(fit: dict[str, Any]) -> str:
    if not fit["quotes"]:
        return "Every curve is given, so nothing is fitted."
    quotes, nodes = counted(fit["quotes"], "quote"), counted(fit["nodes"], "node")
    return (
        f"{'Exact' if fit['is_exact'] else 'Best'} fit of {quotes} with {nodes}: rank "
        f"{fit['rank']}, condition number {fit['condition']:.3g}.\nMisses: worst {fit['worst_miss_bp']:.3g} bp at "
        f"{escape_controls(fit['worst_quote'])}, root mean square {fit['rms_miss_bp']:.3g} bp."
    )
