"""A nearly flat Nelson-Siegel curve bends within the usual bump, and may have no fit after it."""

import pytest
import QuantLib as ql
from user_desks import BOND_BASIS, TODAY, Quotes, fixed_bond, handle_of

import qlaift
from qlaift._base.errors import ConvergenceError
from qlaift._rates.calibration.calibrator import Calibration
from qlaift._validation import run
from qlaift._validation.measures.run import MeasureChecks

YEARS = [1, 2, 3, 4, 5, 7, 10, 12, 15, 20, 25, 30]

pytestmark = pytest.mark.filterwarnings("ignore:trade #0 is worth")


def bond_on_fitted_curve(rise, guess):
    """The curve's yields rise by `rise` in thirty years."""
    quotes = Quotes()
    helpers = []
    for years in YEARS:
        bond = fixed_bond(years, 100.0)
        price = bond.cleanPrice(0.03 + rise * years / 30, BOND_BASIS, ql.Compounded, ql.Annual)
        helpers.append(ql.BondHelper(quotes(price), bond))
    solver = 1e-12, 10000, ql.Array(guess), 0.01
    curve = ql.FittedBondDiscountCurve(TODAY, helpers, ql.Actual365Fixed(), ql.NelsonSiegelFitting(), *solver)
    return fixed_bond(8, handle=handle_of(curve))


@pytest.fixture
def book(quantlib_settings, monkeypatch):
    quantlib_settings.evaluationDate = TODAY
    monkeypatch.setattr("qlaift._validation.compare.SWEPT_BUCKETS", 0)
    monkeypatch.setattr(run, "check_measures", lambda book: MeasureChecks([], None, []))
    return qlaift.from_quantlib(bond_on_fitted_curve(1e-4, [0.03, 0.0, 0.0, 0.3]))


def test_a_fit_that_the_prices_barely_determine_is_warned_of(quantlib_settings):
    quantlib_settings.evaluationDate = TODAY
    with pytest.warns(qlaift.QlaiftWarning, match="barely determine"):
        qlaift.from_quantlib(bond_on_fitted_curve(0.0, [0.03, -0.01, 0.01, 1.0]))


def test_smaller_bumps_confirm_its_deltas(book):
    assert not qlaift.validate(book, bump_bp=0.1).passed
    assert qlaift.validate(book).passed


def test_a_wrong_delta_still_fails_and_the_report_names_the_bond_fit(book, monkeypatch):
    right = Calibration.vjp
    monkeypatch.setattr(Calibration, "vjp", lambda *arguments, **options: 1.0001 * right(*arguments, **options))
    result = qlaift.validate(book, bump_bp=0.01)
    assert not result.passed and "a curve is fitted to bonds" in result.warnings[-1]


def test_a_bump_without_a_fit_is_named(book):
    with pytest.raises(ConvergenceError, match=r"bumping Bonds .* no best fit was found for a curve that is fitted"):
        qlaift.validate(book, bump_bp=50)
