"""Checks that our curves equal the user's own."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql

from qlaift._base.errors import InputError, UnsupportedError, warn
from qlaift._base.types import Bools, Floats, Ints
from qlaift._dates.time import date, serials
from qlaift._objects.links.user_curves import BOOTSTRAPPED, UserCurve, helper_ids, helper_ids_in, helpers_in
from qlaift._objects.native import memory, private_fields
from qlaift._objects.native.direct_calls import failures
from qlaift._objects.native.helper_classes import leg_index
from qlaift._rates.calibration.calibrator import Calibration
from qlaift._rates.calibration.fit import Fit
from qlaift._rates.curves.layers import Layer, Turns
from qlaift._rates.dates import LATEST, iso, serial
from qlaift._rates.market.quotes import Quotes

# In log discount factors.
TOLERANCE = 1e-8  # QuantLib's global bootstrap stops at about 1e-9
LARGEST_FLAW = 1e-3
_OTHER_QUOTES = "That was built on other quotes than its helpers have. Make a new Market with its own helpers."
_AHEAD = np.array([30, 365, 3650])  # days after the reference date that are compared on a curve without nodes


class Sample(NamedTuple):
    """The log discount factors of a user's curve on some dates, and known reasons why ours may differ."""

    dates: Ints
    logs: Floats
    is_node: Bools
    flaw: str | None
    has_other_quotes: bool
    solution: list[float] | None  # the parameters of a curve that is fitted to bonds


def bootstrap_pillars(user_curve: UserCurve) -> Ints | None:
    """The pillars of the user's bootstrapped curve; None for any other curve."""
    if user_curve.curve_class and user_curve.curve_class.family in BOOTSTRAPPED:
        return serials(user_curve.term_structure.dates())[1:]
    return None


def flaw(user_curve: UserCurve, number: int, quotes: Quotes) -> str | None:
    """Why QuantLib's iterative bootstrap may not be the exact fit to these helpers."""
    pillars = bootstrap_pillars(user_curve)
    if pillars is None or not user_curve.curve_class or user_curve.curve_class.family == "global":
        return None
    is_on_curve = (quotes.curves == number) & ~quotes.is_direct
    if len(pillars) != np.count_nonzero(quotes.pillars[is_on_curve] > user_curve.reference):
        return None
    if (quotes.is_expired & is_on_curve & (quotes.pillars > user_curve.reference)).any():
        return "keeps a node for a future whose rate has fixed"
    if not np.array_equal(pillars, np.sort(quotes.pillars[is_on_curve & quotes.is_fitted])):
        return "has a fixed reference date, so it keeps the pillars of the day on which it was built"
    if "future_1m" in np.array(quotes.kinds)[is_on_curve]:
        return "does not quite reprice a monthly future that ends on a holiday"
    return None


def has_other_quotes(user_curve: UserCurve) -> bool:
    """Whether the user's bootstrap was built on other objects than the quotes that we follow."""
    helpers = user_curve.options.helpers.values()
    if not helpers or helper_ids_in(user_curve.term_structure) <= helper_ids(helpers):
        return False
    built_on, given = (
        {memory.address(helper.quote().currentLink()) for helper in group}
        for group in (helpers_in(user_curve.term_structure), helpers)
    )
    return not built_on <= given


def helper_flaw(helper: Any, asof: int) -> str | None:
    """Why a helper's implied quote may not be that of its terms, and so its curve not their fit."""
    if isinstance(helper, ql.MtMCrossCurrencyBasisSwapRateHelper):
        swap = helper.swap()
        first = next(filter(None, map(ql.as_fx_reset_coupon, swap.resettingLeg()))).fxResetDate()
        look_up = partial(ql.ExchangeRateManager.instance().lookup, swap.legCurrency(0), swap.legCurrency(1), first)
        if first.serialNumber() <= asof and not failures([look_up]):
            return "takes today's stored FX rate for its helpers' first notionals, beside their spot of one"
    if isinstance(helper, ql.ConstNotionalCrossCurrencyBasisSwapRateHelper):
        curves = (
            private_fields.as_curve(leg_index(helper.swap().leg(leg)).forwardingTermStructure()) for leg in (0, 1)
        )
        if any(curve is not None and private_fields.is_borrowed(curve) for curve in curves):
            return "has cross-currency helpers that keep stale forecasts from the curves of a MultiCurve"
    return None


def sample_dates(user_curve: UserCurve, pillars: Ints, layers: Sequence[Layer]) -> Ints:
    """The dates on which a curve is compared: at its nodes and jumps, between them, and beyond if it extrapolates."""
    jumps = [day for layer in layers if isinstance(layer, Turns) for day in (*layer.days, *layer.days + 1)]
    nodes = np.array(sorted({user_curve.reference, *pillars[pillars > user_curve.reference].tolist(), *jumps}))
    between = nodes[:-1, None] + np.diff(nodes)[:, None] * np.array([0.1, 0.5, 0.9])
    dates = {*nodes.tolist(), *np.ceil(between).astype(np.int64).ravel().tolist()}
    beyond = [nodes[-1] + 30]
    if len(nodes) == 1:
        beyond.extend(user_curve.reference + _AHEAD)
    for day in np.minimum(beyond, serial(LATEST)).tolist():
        with suppress(RuntimeError):
            if user_curve.term_structure.discount(date(day), True) > 0:
                dates.add(day)
    return np.array(sorted(dates))


def _at_quantlibs_solutions(samples: dict[int, Sample], fit: Fit) -> Fit:
    """The fit with QuantLib's own parameters in each curve that is fitted to bonds, as ours converge further."""
    from qlaift._objects.market.bonds import used_parameters
    from qlaift._rates.curves.fitted_bonds import FittedBonds

    curves = list(fit.model.curves)
    for k, sample in samples.items():
        if sample.solution is not None:
            layer, *others = curves[k].layers
            assert isinstance(layer, FittedBonds)
            start = used_parameters(sample.solution, layer.function)
            curves[k] = replace(curves[k], layers=(replace(layer, start=start, is_solved=False), *others))
    return Fit.of(Calibration(replace(fit.model, curves=tuple(curves))))


def confirm(samples: dict[int, Sample], fit: Fit) -> None:
    """Refuses a fit that differs from the user's curves, unless a known flaw of theirs explains it."""
    curves = fit.model.curves
    if samples and fit.curves.fitted_bonds:
        fit = _at_quantlibs_solutions(samples, fit)
    gaps = {k: abs(fit.log_discounts(k, sample.dates) - sample.logs) for k, sample in samples.items()}
    # A formula's rounding grows with its parameters, which QuantLib's simplex may leave huge and cancelling.
    largest = max([1.0, *(abs(parameter) for sample in samples.values() for parameter in sample.solution or ())])
    differing = [k for k, gap in gaps.items() if not gap.max() <= TOLERANCE * largest]
    flaws = {k: samples[k].flaw for k in differing if samples[k].flaw}
    # A flaw in one curve moves those that depend on it.
    for k in (k for k in differing if not flaws or not gaps[k].max() <= LARGEST_FLAW):
        first = samples[k].dates[np.argmin(gaps[k] <= TOLERANCE)]
        size = f"from {iso(first)} on and by up to {gaps[k].max():.1e} in log discount factors"
        if not curves[k].fitted or gaps[k][samples[k].is_node].max() <= TOLERANCE:
            raise UnsupportedError(
                f"curve {curves[k].name}: its term_structure differs from what its terms give, {size}. For risk to "
                "its nodes, sample it into a DiscountCurve and price on that."
            )
        if samples[k].has_other_quotes:
            raise InputError(
                f"curve {curves[k].name}: its term_structure differs from our fit, {size}. {_OTHER_QUOTES}"
            )
        cause = f"That curve {flaws[k]}. " if k in flaws else ""
        raise InputError(
            f"curve {curves[k].name}: the fit to its helpers differs from its term_structure, {size}. {cause}Build it "
            "anew from exactly these helpers, live ones only, at the default accuracy; or leave term_structure out, "
            "for a fit of qlaift's own."
        )
    for k in (k for k, sample in samples.items() if sample.has_other_quotes):
        warn(f"curve {curves[k].name}: results will not follow the quotes of its term_structure. {_OTHER_QUOTES}")
    for k, known in flaws.items():
        warn(
            f"QuantLib's curve {curves[k].name} {known}. These results use the exact fit to its helpers, which differs "
            f"by up to {max(gaps[other].max() for other in differing):.0e} in log discount factors."
        )
