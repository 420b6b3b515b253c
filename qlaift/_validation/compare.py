"""Plans the bumps, runs them and compares the results with the adjoint's."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from qlaift._api.book import PricingInputs
from qlaift._base.errors import QlaiftError, SolveError, warn
from qlaift._measures import ladders
from qlaift._rates.calibration.fit import Fit
from qlaift._rates.calibration.kinks import is_near_kink
from qlaift._rates.market.quotes import BASIS_POINT
from qlaift._validation.bumping import bump
from qlaift._validation.checks import Comparison, ErrorScales, bump_directions
from qlaift._validation.differences import BumpPlan
from qlaift.ad._implicit import Adjoint

SWEPT_BUCKETS = 3  # how many of the largest deltas get a plot of error against bump size
# In bp or pips.
SMOOTH_BUMPS = (0.1, 0.01)
OPTION_BUMPS = (0.01, 0.1)  # an option near its expiry bends within a few bp
KINKED_BUMPS = (0.001, 0.0001, 0.01, 0.00001)
BOND_FIT_BUMPS = (0.1, 0.01, 0.001, 0.0001)  # a formula that is fitted to a flat curve bends within a fraction of a bp
OFF_KINK = 0.1  # the most that a quote is shifted, to get away from a kink


class ValidationOptions(NamedTuple):
    """The options of `validate`."""

    adjoint: Adjoint
    tolerance: float
    bump_bp: float | None
    shows_progress: bool

    def sizes(self, fit: Fit) -> tuple[float, ...]:
        """The bump sizes to try, in order."""
        if self.bump_bp:
            return (self.bump_bp,)
        if fit.curves.has_kinks:
            return KINKED_BUMPS
        if fit.curves.fitted_bonds:
            return BOND_FIT_BUMPS
        return OPTION_BUMPS if fit.model.volatilities else SMOOTH_BUMPS


def _off_the_kink(fit: Fit) -> Fit | None:
    """A fit at slightly shifted quotes, if the market's own lie near a kink; otherwise None."""
    if fit.curves.has_kinks and is_near_kink(fit):
        quotes = fit.model.quotes
        for seed in range(5):
            shifts = np.random.default_rng(seed).uniform(-1, 1, len(fit.rates)) * ~(
                quotes.is_in_pips | quotes.is_volatility
            )
            with suppress(QlaiftError):  # a best fit may settle on another kink
                return fit.shifted(OFF_KINK * BASIS_POINT * shifts)
    return None


def compare(book: PricingInputs, options: ValidationOptions, meanwhile: Callable[[], object]) -> Comparison:
    """Compares at the market's quotes or, if that fails because they lie on a kink, at quotes nearby.

    `meanwhile` is passed to `bump`, so it may be called twice or not at all.
    """
    quoted, position, source, _ = book
    at_quotes = ladders.risk(quoted, position, "trade", options.adjoint)

    def around(fit: Fit) -> Comparison:
        risk = at_quotes if fit is quoted else ladders.risk(fit, position, "trade", options.adjoint)
        scales = ErrorScales(fit, position, risk)
        in_bp = np.flatnonzero(~fit.model.quotes.is_in_pips & ~fit.model.quotes.is_volatility)
        swept = in_bp[np.argsort(-abs(risk.delta[in_bp]))[:SWEPT_BUCKETS]].tolist()
        directions = bump_directions(fit, risk, scales, options.tolerance)
        plan = BumpPlan(directions, options.sizes(fit), swept, quoted.rates, options.shows_progress)
        return Comparison(fit, risk, at_quotes, scales, bump(fit, position, source, plan, meanwhile))

    nearby = _off_the_kink(quoted)
    if not nearby:
        return around(quoted)
    with suppress(SolveError):
        comparison = around(quoted)
        if all(check["passed"] for check in comparison.ladder_checks(options.tolerance)):
            return comparison
    warn(
        "the quotes lie on a kink of the interpolation, where delta depends on the direction, so the ladders were "
        f"validated with each quote moved by up to {OFF_KINK} bp. NPVs are those at the quotes themselves."
    )
    return around(nearby)
