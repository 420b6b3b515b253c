"""Theta moves the evaluation date, and must leave the user's curves and their observers as they were."""

import numpy as np
import pytest
import QuantLib as ql
from user_desks import ACT360, CALENDAR, MF, TODAY, Quotes, handle_of, swap_helpers, user_desk, vanilla_swaps

import qlaift
from qlaift._objects.native import private_fields

CLASSES = ql.PiecewiseLogLinearDiscount, ql.PiecewiseLogCubicDiscount, ql.PiecewiseConvexMonotoneZero


@pytest.mark.parametrize("curve_class", CLASSES)
def test_a_curve_is_known_to_be_frozen_whatever_its_interpolator(curve_class):
    curve = curve_class(TODAY, swap_helpers(Quotes()), ACT360)
    assert not private_fields.is_frozen(curve)
    curve.freeze()
    assert private_fields.is_frozen(curve)


@pytest.mark.parametrize("is_fixed", [True, False])
@pytest.mark.parametrize("curve_class", CLASSES[:2])
def test_theta_beside_a_model_that_refits_its_curve_at_every_notice(curve_class, is_fixed):
    desk = user_desk((lambda _, calendar, *terms: curve_class(TODAY, *terms)) if is_fixed else curve_class)
    book = qlaift.from_quantlib(desk.swaps)
    unobserved = book.carry("1M")["theta"]
    models = [ql.HullWhite(handle) for handle in (desk.ois_handle, desk.six_handle)]

    def figures():
        nodes = [*desk.ois_curve.nodes(), *desk.six_curve.nodes()]
        bonds = [model.discount(5.0) for model in models]
        return [*(day.serialNumber() for day, _ in nodes), *(value for _, value in nodes), *bonds]

    before = figures()
    np.testing.assert_allclose(book.carry("1M")["theta"], unobserved, rtol=0, atol=0.01)
    np.testing.assert_allclose(figures(), before, rtol=0, atol=1e-10)
    assert not private_fields.is_frozen(desk.ois_curve)


def test_theta_refits_no_fixed_curve_for_a_deposit_whose_day_count_must_be_probed():
    ql.Settings.instance().evaluationDate = TODAY
    quotes = Quotes()
    deposit = ql.DepositRateHelper(quotes(0.02), ql.Period("3M"), 2, CALENDAR, MF, False, ql.Actual364())
    curve = ql.PiecewiseLogCubicDiscount(TODAY, [deposit, *swap_helpers(quotes)], ACT360)
    book = qlaift.from_quantlib(vanilla_swaps(handle_of(curve)))
    days, factors = zip(*curve.nodes(), strict=True)
    book.carry("6M")
    assert curve.dates() == days
    assert [curve.discount(day) for day in days] == pytest.approx(factors, abs=1e-10)
    assert deposit.impliedQuote() == pytest.approx(0.02, abs=1e-10)
