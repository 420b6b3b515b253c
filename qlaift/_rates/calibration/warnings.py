"""Gathers the warnings about a fitted market."""

import numpy as np

from qlaift._base.errors import listing
from qlaift._rates.calibration.fit import Fit
from qlaift._rates.cashflows.indexes import FixingContext
from qlaift._rates.cashflows.new_fixings import changed_indexes
from qlaift._rates.checks.fx import inverted_spots, points_in_price_units
from qlaift._rates.checks.market_levels import fixing_warnings, forward_warnings, quote_warnings
from qlaift._rates.checks.quotes import shared_pillars
from qlaift._rates.checks.volatilities import volatility_warnings
from qlaift._rates.curves.layers import Interpolated

LARGEST_MISS = 40  # bp


def _large_misses(fit: Fit) -> list[str]:
    quotes, misses = fit.model.quotes, fit.misses
    is_large = quotes.is_fitted & ~quotes.is_in_pips & (abs(misses) > LARGEST_MISS)
    named = [f"{quotes.ids[k]} by {misses[k]:+,.0f} bp" for k in np.argsort(-abs(misses)) if is_large[k]]
    if not named:
        return []
    return [f"the best fit misses {listing(named, 4)}. Check for a wrong quote, or too few pillars."]


def _curve_warnings(fit: Fit) -> list[str]:
    warnings = [
        warning
        for number, curve in enumerate(fit.model.curves)
        for pillars in (layer.pillars for layer in curve.layers if isinstance(layer, Interpolated))
        for warning in forward_warnings(fit.model, number, pillars, fit.log_discounts(number, pillars))
    ]
    return warnings + ([] if fit.calibration.is_exact_fit else _large_misses(fit))


def _volatility_warnings(fit: Fit) -> list[str]:
    if not fit.model.volatilities:
        return []
    return volatility_warnings(fit.model, fit.values, fit.model.quotes.to_values(fit.fitted_rates))


def market_warnings(fit: Fit) -> list[str]:
    """Warnings for quotes that may be in another unit; or if there are none, for zigzag forwards and large misses."""
    return (quote_warnings(fit.model, fit.rates) or _curve_warnings(fit)) + _volatility_warnings(fit)


def new_fixing_warnings(fit: Fit, before: FixingContext) -> list[str]:
    """Those warnings of a load that are about the indexes whose fixings have changed."""
    context = fit.model.fixing_context
    changed = [context.indexes[number] for number in changed_indexes(before, context)]
    warnings = fixing_warnings(fit.model, fit.rates, changed)
    return [] if warnings and quote_warnings(fit.model, fit.rates) else warnings


def loading_warnings(fit: Fit) -> list[str]:
    """Warnings for a newly loaded market."""
    model, quotes = fit.model, fit.model.quotes
    notes = [f"quote {quotes.ids[k]} has expired, so it is not fitted." for k in np.flatnonzero(quotes.is_expired)]
    indexes = model.fixing_context.indexes
    # Fixings are judged by the quotes, so only by sound ones.
    notes += quote_warnings(model, fit.rates) or _curve_warnings(fit) + fixing_warnings(model, fit.rates, indexes)
    notes += inverted_spots(model, fit.values) + points_in_price_units(model, fit.values)
    if not fit.calibration.is_exact_fit:
        notes += shared_pillars(model, fit.misses)
    return notes + _volatility_warnings(fit)
