"""The bonds of helpers: their yields, and the curves that QuantLib fits to their prices."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import QuantLib as ql

from qlaift._base.errors import NonFiniteError, SolveError, UnsupportedError, warn
from qlaift._base.types import Floats, Ints
from qlaift._dates.time import DayCount
from qlaift._objects.links.user_curves import SAMPLE_IT, UserCurve
from qlaift._objects.native import accessors, fitting_methods
from qlaift._rates.curves import fitted_bonds
from qlaift._rates.curves.bond_yields import BondFlows, BondYields
from qlaift._rates.curves.fitted_bonds import BondPrices, DiscountFunction, FittedBonds
from qlaift.ad._sparse import Sparse

WEIGHT_TOLERANCE = 1e-6  # QuantLib finds the yields behind its weights to 1e-10
NO_HUMP = 1e-6
LARGEST_SIZE = 10.0  # of a level, slope or hump; larger ones cancel each other, and leave only rounding
_PLAIN_GUESSES = {  # by the number of parameters
    4: [[0.04, -0.01, hump, decay] for decay in (0.5, 0.1) for hump in (0.01, -0.01)],
    6: [[0.04, -0.01, hump, -hump, *decays] for decays in ((0.8, 0.1), (0.1, 0.8)) for hump in (0.01, -0.01)],
}


def _unpaid(bond: Any) -> list[Any]:
    settlement = bond.settlementDate()
    return [flow for flow in bond.cashflows() if flow.date() > settlement]


def _amounts(bond: Any, flows: Sequence[Any]) -> Floats:
    """The flows' amounts for a face value of one; zero for a coupon that has gone ex."""
    settlement = bond.settlementDate()
    ex_dates = (coupon.exCouponDate().serialNumber() if coupon else 0 for coupon in map(ql.as_coupon, flows))
    is_received = [not 0 < day <= settlement.serialNumber() for day in ex_dates]
    return np.asarray(np.array([flow.amount() for flow in flows]) * is_received / bond.notional(settlement))


def _years(flows: Sequence[Any], settlement: Any, day_counter: Any) -> Floats:
    """The time to each flow, added up from one to the next as in QuantLib's yields."""
    steps = []
    last = settlement
    for flow in flows:
        day = flow.date()
        if (coupon := ql.as_coupon(flow)) is None:
            reference = day - ql.Period(1, ql.Years) if last == settlement else last
            steps.append(day_counter.yearFraction(last, day, reference, day))
        else:
            start = coupon.accrualStartDate()
            period = coupon.referencePeriodStart(), coupon.referencePeriodEnd()
            steps.append(day_counter.yearFraction(start, day, *period) - day_counter.yearFraction(start, last, *period))
        last = day
    return np.cumsum(steps)


def _accrued(helper: Any) -> float:
    """What a helper's price leaves out, for a face value of one."""
    return float(helper.bond().accruedAmount() / 100) if accessors.price_type(helper) == ql.BondPrice.Clean else 0.0


def bond_yield_terms(helper: Any, annual_in: Any = None) -> BondFlows | None:
    """The terms of a helper's yield; None if its bond floats.

    The yield has the day count and frequency of the bond's coupons, or is an annual one in the day count `annual_in`.
    """
    bond = helper.bond()
    flows = _unpaid(bond)
    if not flows or any(map(ql.as_floating_rate_coupon, flows)):
        return None
    day_counter, frequency = annual_in or ql.Actual365Fixed(), 1
    coupons = list(filter(None, map(ql.as_coupon, bond.cashflows())))
    if coupons and annual_in is None:
        regular = coupons[len(coupons) // 2]
        day_counter = regular.dayCounter()
        frequency = max(round(365 / (regular.referencePeriodEnd() - regular.referencePeriodStart())), 1)
    years = _years(flows, bond.settlementDate(), day_counter)
    return BondFlows(_amounts(bond, flows), years, frequency, _accrued(helper)) if years[-1] > 0 else None


def _prices(helpers: Sequence[Any]) -> BondPrices:
    days, amounts = [], []
    for helper in helpers:
        bond = helper.bond()
        flows = _unpaid(bond)
        if any(map(ql.as_floating_rate_coupon, flows)):
            raise UnsupportedError(f"it is fitted to a floating-rate bond, which is not supported. {SAMPLE_IT}")
        days.append([day.serialNumber() for day in (bond.settlementDate(), *(flow.date() for flow in flows))])
        amounts.append(np.append(-_accrued(helper), _amounts(bond, flows)))
    dates, columns = np.unique(np.concatenate(days), return_inverse=True)
    rows = np.repeat(np.arange(len(helpers)), list(map(len, days)))
    settlements = Sparse.gather(np.searchsorted(dates, [own[0] for own in days]), len(dates))
    return BondPrices(dates, Sparse.of(rows, columns, np.concatenate(amounts), (len(helpers), len(dates))), settlements)


def _function(method: fitting_methods.FittingMethod) -> DiscountFunction:
    if method.name == "SimplePolynomialFitting":
        return fitted_bonds.polynomial
    if method.name == "ExponentialSplinesFitting":
        return fitted_bonds.ExponentialSplines(method.fixed_kappa)
    if method.name == "CubicBSplinesFitting":
        return fitted_bonds.CubicBSplines(np.array(method.knots))
    return fitted_bonds.nelson_siegel


def _with_default_weights(layer: FittedBonds, helpers: Sequence[Any], quoted: Floats) -> FittedBonds:
    """The layer with the rule that gave QuantLib its weights: inverse durations at annual yields."""
    assert isinstance(layer.day_count, DayCount)
    own = [terms for helper in helpers if (terms := bond_yield_terms(helper, layer.day_count.counter))]
    # Some versions take every price as clean here, whatever the helper says.
    clean = [terms._replace(accrued=h.bond().accruedAmount() / 100) for terms, h in zip(own, helpers, strict=False)]
    for bonds in (own, clean) if len(own) == len(helpers) else ():
        ruled = replace(layer, weights=BondYields(bonds))
        weights = ruled.weights_at(quoted)
        if abs(weights / np.linalg.norm(weights) / layer.weights_at(quoted) - 1).max() < WEIGHT_TOLERANCE:
            return ruled
    raise UnsupportedError("its weights are not its bonds' inverse durations. Give its fitting method weights.")


def used_parameters(solution: Any, function: DiscountFunction) -> Floats:
    """QuantLib's parameters as an array. Exponential splines with a fixed κ have a last one that they never read."""
    has_spare = isinstance(function, fitted_bonds.ExponentialSplines) and function.fixed_decay is not None
    return np.array(list(solution)[: -1 if has_spare else None])


def _starts(layer: FittedBonds) -> Iterator[FittedBonds]:
    """The layer from QuantLib's solution, and then from plain guesses.

    From its default guess of zeros, QuantLib's simplex often runs off towards a decay of zero and infinite sizes.
    """
    if layer.function is not fitted_bonds.nelson_siegel:
        yield layer
        return
    for start in (layer.start, *map(np.array, _PLAIN_GUESSES[len(layer.start)])):
        lacks_hump = bool(abs(start[2]) < NO_HUMP)
        yield replace(layer, start=start, may_lack_hump=lacks_hump)
        yield replace(layer, start=start, may_lack_hump=not lacks_hump)


def _minimum(layer: FittedBonds, quoted: Floats) -> Floats | None:
    """The parameters that the solver reaches from the layer's start; None if it fails."""
    with np.errstate(all="ignore"), suppress(SolveError, NonFiniteError):
        found: Floats = replace(layer, quotes=np.arange(len(quoted))).coefficients(quoted)
        return found
    return None


def _at_minimum(layer: FittedBonds, quoted: Floats) -> FittedBonds | None:
    """The layer with the first minimum found as its start, among those that fit no worse than QuantLib's solution."""
    weights = layer.weights_at(quoted)
    with np.errstate(all="ignore"):
        largest = np.linalg.norm(weights * layer.misses(layer.start, quoted)) * (1 + 1e-9) + 1e-15
        for trial in _starts(layer):
            if (found := _minimum(trial, quoted)) is None:
                continue
            has_run_off = layer.function is fitted_bonds.nelson_siegel and abs(found[:3]).max() > LARGEST_SIZE
            if not has_run_off and np.linalg.norm(weights * layer.misses(found, quoted)) <= largest:
                return replace(trial, start=found)
    return None


def _is_degenerate(layer: FittedBonds, quoted: Floats) -> bool:
    """Whether the fit has a hump, and yet converges only with the residuals that are meant for one without."""
    has_hump = layer.may_lack_hump and abs(layer.start[2]) >= NO_HUMP
    return bool(has_hump) and _minimum(replace(layer, may_lack_hump=False), quoted) is None


def fitted_bonds_layer(user_curve: UserCurve, quotes: Ints) -> FittedBonds:
    """The layer of a `FittedBondDiscountCurve`, whose helpers are the market's `quotes`."""
    curve = user_curve.term_structure
    helpers = list(user_curve.options.helpers.values())
    method, prices = fitting_methods.read(curve, [helper.quote() for helper in helpers])
    if method.has_penalty:
        raise UnsupportedError(
            "its fitting method has l2 penalties, whose centre QuantLib moves at every fit. Leave them out. "
            f"{SAMPLE_IT}"
        )
    if not method.starts_at_one:
        raise UnsupportedError(
            "without constrainAtZero its bonds' prices do not determine the level of its discount factors. Set that."
        )
    quoted = 1 - np.array(prices) / 100
    solution, weights = used_parameters(method.solution, _function(method)), np.array(method.weights)
    terms = user_curve.reference, DayCount(curve.dayCounter()), _function(method), method.cutoffs
    layer = FittedBonds(*terms, solution, quotes, _prices(helpers), weights / np.linalg.norm(weights))
    if method.calculates_weights:
        layer = _with_default_weights(layer, helpers, quoted)
    if (converged := _at_minimum(layer, quoted)) is None:
        raise UnsupportedError(
            f"near QuantLib's solution its bonds' prices have no best fit that determines all {len(layer.start)} "
            f"parameters of {method.name}, and so no deltas. Use a method with fewer, or another guess. {SAMPLE_IT}"
        )
    if _is_degenerate(converged, quoted):
        warn(
            f"curve {user_curve.name}: its bonds' prices barely determine the parameters of {method.name}. Its deltas "
            "hold only for tiny moves, and after a move its refit may fail or stop short of the best fit. Give the "
            "curve another guess, or use a method with fewer parameters."
        )
    return converged
