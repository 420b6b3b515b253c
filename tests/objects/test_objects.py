"""Seeded random QuantLib objects, against their own NPV and bump-and-rebootstrap ladder."""

import random
import subprocess
import sys
import warnings

import numpy as np
import pytest
import QuantLib as ql
from desks import ROOT, assert_ladders_agree, bumped
from user_desks import ACT360, BOND_BASIS, CALENDAR, MF, TODAY, add_history, market_of, schedule, user_desk

import qlaift

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")
CLASSES = [
    "LogLinearDiscount",
    "FlatForward",
    "LinearZero",
    "LinearForward",
    "NaturalCubicZero",
    "NaturalLogCubicDiscount",
    "SplineCubicDiscount",
    "CubicZero",
    "KrugerZero",
    "LogCubicDiscount",
    "KrugerLogDiscount",
    "ConvexMonotoneForward",
]
DAY_COUNTS = [ACT360, ql.Actual365Fixed(), BOND_BASIS, ql.ActualActual(ql.ActualActual.ISDA)]


def precise(curve_class):
    # Unbounded, QuantLib's search takes a spline in discount factors below zero.
    return ql.IterativeBootstrap(1e-15, *((0.5, 1.01) if "SplineCubic" in curve_class.__name__ else ()))


class RandomDesk:
    """Three curves with helpers of every supported kind."""

    def __init__(self, rng, curve_class):
        self.rng, self.quotes, self.is_future = rng, [], []
        self.today = CALENDAR.adjust(TODAY + rng.randint(-900, 900))
        ql.Settings.instance().evaluationDate = self.today
        self.handles = [ql.RelinkableYieldTermStructureHandle() for _ in range(4)]
        self.indexes = [
            make(h) for make, h in zip((ql.Estr, ql.Euribor6M, ql.Euribor3M, ql.Eonia), self.handles, strict=True)
        ]
        self.estr, self.six, self.three, self.eonia = self.indexes
        for index in self.indexes:
            add_history(index, self.today - rng.randint(0, 1))
        self.curves, day_count = [], rng.choice([ql.Actual365Fixed(), ACT360, ql.ActualActual(ql.ActualActual.ISDA)])
        self.helpers = [self.ois_helpers(), self.six_helpers(), self.three_helpers(), self.eonia_helpers()]
        for helpers, handle in zip(self.helpers, self.handles, strict=True):
            self.curves.append(curve_class(self.today, helpers, day_count, precise(curve_class)))
            self.curves[-1].enableExtrapolation()
            handle.linkTo(self.curves[-1])

    def quote(self, value, is_future=False):
        value += self.rng.uniform(-1e-4, 1e-4)
        self.quotes.append(ql.SimpleQuote(100 - 100 * value if is_future else value))
        self.is_future.append(is_future)
        return ql.QuoteHandle(self.quotes[-1])

    def ois_helpers(self):
        rng, today, convexity = self.rng, self.today, ql.makeQuoteHandle(2e-5)
        averaging = rng.choice([ql.RateAveraging.Simple, ql.RateAveraging.Compound])
        return [
            ql.OvernightIndexFutureRateHelper(
                self.quote(0.021, True), today - rng.randint(0, 20), today + 70, self.estr, convexity, averaging
            ),
            ql.OISRateHelper.forDates(today + 75, today + 200, self.quote(0.0215), self.estr),
            ql.OISRateHelper(
                2, ql.Period("2Y"), self.quote(0.023), self.estr, paymentLag=2, overnightSpread=rng.choice([0, 7e-4])
            ),
            ql.OISRateHelper(
                1,
                ql.Period("5Y"),
                self.quote(0.025),
                self.estr,
                telescopicValueDates=True,
                paymentFrequency=ql.Semiannual,
            ),
            ql.OISRateHelper(2, ql.Period("9Y"), self.quote(0.026), self.estr, telescopicValueDates=True),
        ]

    def six_helpers(self):
        rng = self.rng
        deposit = ql.DepositRateHelper(
            self.quote(0.023), ql.Period("6M"), 2, CALENDAR, MF, True, rng.choice(DAY_COUNTS)
        )
        fra = ql.FraRateHelper(
            self.quote(0.0245), 7, self.six, ql.Pillar.LastRelevantDate, ql.Date(), rng.random() < 0.5
        )
        return [deposit, fra] + [
            ql.SwapRateHelper(
                self.quote(rate),
                ql.Period(tenor),
                CALENDAR,
                ql.Annual,
                MF,
                rng.choice(DAY_COUNTS),
                self.six,
                ql.makeQuoteHandle(rng.choice([0.0, 3e-4])),
                ql.Period(rng.choice(["0D", "1M"])),
                self.handles[0],
                2,
                ql.Pillar.LastRelevantDate,
                ql.Date(),
                False,
                rng.random() < 0.5,
            )
            for tenor, rate in (("3Y", 0.027), ("8Y", 0.029))
        ]

    def three_helpers(self):
        shared = 2, CALENDAR, MF, False
        compound = ql.RateAveraging.Compound
        return [
            ql.DepositRateHelper(self.quote(0.022), self.three),
            ql.FuturesRateHelper(
                self.quote(0.023, True), ql.IMM.nextDate(self.today + 100), self.three, ql.makeQuoteHandle(1e-4)
            ),
            ql.IborIborBasisSwapRateHelper(
                self.quote(1e-3), ql.Period("3Y"), *shared, self.three, self.six, self.handles[0], True
            ),
            ql.OvernightIborBasisSwapRateHelper(
                self.quote(1.5e-3 * (-1 if (on_ibor := self.rng.random() < 0.5) else 1)),
                ql.Period("7Y"),
                *shared,
                self.estr,
                self.three,
                self.handles[0],
                False,
                1,
                ql.Annual,
                None,
                ql.DateGeneration.Backward,
                compound,
                True,
                on_ibor,
            ),
        ]

    def eonia_helpers(self):
        return [
            ql.OvernightOvernightBasisSwapRateHelper(
                self.quote(8e-4), ql.Period(tenor), 2, CALENDAR, MF, False, self.estr, self.eonia, self.handles[0]
            )
            for tenor in ("1Y", "3Y")
        ]

    def leg(self):
        rng, start = self.rng, self.today + self.rng.choice([self.rng.randint(-400, 300), 0, 2])
        dates = schedule(start, start + rng.randint(200, 2500), rng.choice(["3M", "6M", "1Y"]), rng.choice([0, 1]))
        nominals, day_count = [1e8, 8e7, 5e7][: min(rng.randint(1, 3), len(dates) - 1)], rng.choice(DAY_COUNTS)
        options = {
            "gearings": [rng.choice([1.0, 0.7, -1.0])],
            "spreads": [rng.choice([0.0, 0.002])],
            "paymentLag": rng.choice([0, 2]),
        }
        kind = rng.choice(["fixed", "flows", "ibor", "ibor", "stub", "overnight", "overnight", "averaged"])
        if kind == "fixed":
            return ql.FixedRateLeg(
                dates, day_count, nominals, [0.03], compounding=rng.choice([ql.Simple, ql.Compounded])
            )
        if kind == "flows":
            return [ql.SimpleCashFlow(1e7, self.today + days) for days in (-3, 0, 1, 900)]
        if kind == "ibor":
            index = rng.choice([self.six, self.three])
            return ql.IborLeg(
                nominals,
                dates,
                index,
                day_count,
                fixingDays=[rng.choice([0, 2, 3])],
                withIndexedCoupons=rng.random() < 0.5,
                **options,
            )
        if kind == "stub":
            rule = rng.choice([ql.StubIndexSelection.Interpolated, ql.StubIndexSelection.ClosestIndex])
            stubbed = schedule(self.today + 20, self.today + 20 + 365 + rng.randint(100, 170), "6M")
            selection = ql.StubIndexSelection(rule, [self.three, self.six])
            return ql.IborLeg(
                [1e8], stubbed, self.six, day_count, withIndexedCoupons=True, stubIndexSelection=selection, **options
            )
        if kind == "averaged":
            options |= {"averagingMethod": ql.RateAveraging.Simple, "telescopicValueDates": rng.random() < 0.5}
        else:
            dates = schedule(start, start + ql.Period("2Y"), "6M")
            options |= rng.choice(
                [
                    {},
                    {"telescopicValueDates": True},
                    {"lookbackDays": 3},
                    {"lookbackDays": 2, "applyObservationShift": True},
                    {"lockoutDays": 2},
                    {"lookbackDays": 2, "lockoutDays": 3, "applyObservationShift": True},
                ]
            )
        return ql.OvernightLeg(nominals, dates, self.estr, day_count, **options)

    def instruments(self):
        rng, discount = self.rng, self.handles[0]
        swaps = [ql.Swap(self.leg(), self.leg()) for _ in range(3)] + [
            ql.Swap([self.leg() for _ in range(3)], [True, False, False])
        ]
        for swap in swaps:
            swap.setPricingEngine(ql.DiscountingSwapEngine(discount))
        dates = schedule(self.today - 170, self.today + 1500, "6M")
        bonds = [
            ql.FixedRateBond(
                2,
                1e8,
                dates,
                [0.04],
                ql.ActualActual(ql.ActualActual.ISMA),
                exCouponPeriod=ql.Period("2M"),
                exCouponCalendar=CALENDAR,
            ),
            ql.FloatingRateBond(2, 1e8, dates, self.six, ACT360, spreads=[0.004]),
        ]
        for bond in bonds:
            bond.setPricingEngine(ql.DiscountingBondEngine(discount))
        start = CALENDAR.advance(self.today, rng.choice([1, 2, 50, 200]), ql.Days)
        fras = [
            ql.ForwardRateAgreement(self.six, start, ql.Position.Short, 0.021, 1e8, discount),
            ql.ForwardRateAgreement(self.three, start, start + 95, ql.Position.Long, 0.03, 7e7, discount),
        ]
        return [*swaps, *bonds, *fras, self.leg()]


@pytest.mark.parametrize("seed", range(36))
def test_random_objects(seed):
    rng = random.Random(seed)
    desk = RandomDesk(rng, getattr(ql, "Piecewise" + CLASSES[seed % len(CLASSES)]))
    ql.Settings.instance().includeReferenceDateEvents = seed % 5 == 0
    instruments = desk.instruments()
    market = qlaift.Market(
        [
            qlaift.Curve(str(k), helpers, index=index, discount="0", term_structure=curve)
            for k, (helpers, index, curve) in enumerate(zip(desk.helpers, desk.indexes, desk.curves, strict=True))
        ]
    )
    risk = qlaift.Book(market, instruments).risk("trade")

    def npvs():
        return [each.NPV() for each in instruments[:-1]] + [
            ql.CashFlows.npv(instruments[-1], desk.handles[0], seed % 5 == 0)
        ]

    np.testing.assert_allclose(risk.trade_npv, npvs(), rtol=0, atol=1e-10 * 1e8)
    assert_ladders_agree(risk.trade_delta, bumped(desk.quotes, npvs, desk.is_future, step=1e-7))


@pytest.mark.parametrize("name", CLASSES)
def test_exported_curves_equal_the_users(name):
    curve_class = getattr(ql, "Piecewise" + name)
    desk = user_desk(curve_class, curve_options=[precise(curve_class)])
    exported = market_of(desk).term_structure("EUR6M")
    days = [TODAY + k for k in range(0, 9000, 17)]
    np.testing.assert_allclose(list(map(exported.discount, days)), list(map(desk.six_curve.discount, days)), rtol=1e-10)


def test_circular_curves_equal_quantlibs_multicurve():
    desk = user_desk()
    h3, h6 = (ql.RelinkableYieldTermStructureHandle() for _ in range(2))
    three, six = ql.Euribor3M(h3), ql.Euribor6M(h6)
    quotes = [ql.SimpleQuote(value) for value in (0.024, 1e-3, 12e-4, 0.028)]
    q = [ql.QuoteHandle(each) for each in quotes]

    def swap(quote, tenor, index):
        return ql.SwapRateHelper(
            quote,
            ql.Period(tenor),
            CALENDAR,
            ql.Annual,
            MF,
            ACT360,
            index,
            ql.QuoteHandle(),
            ql.Period("0D"),
            desk.ois_handle,
        )

    def basis(quote, tenor, builds_three):
        return ql.IborIborBasisSwapRateHelper(
            quote, ql.Period(tenor), 2, CALENDAR, MF, False, three, six, desk.ois_handle, builds_three
        )

    sets = [swap(q[0], "1Y", three), basis(q[1], "5Y", True)], [basis(q[2], "1Y", False), swap(q[3], "5Y", six)]
    multi, curves = (
        ql.MultiCurve(1e-15),
        [qlaift.Curve("ESTR", desk.ois_helpers, index=desk.estr, term_structure=desk.ois_curve)],
    )
    built = [ql.GlobalPiecewiseLogLinearDiscount(TODAY, helpers, ACT360, ql.GlobalBootstrap()) for helpers in sets]
    handles = [multi.addBootstrappedCurve(handle, curve) for handle, curve in zip((h3, h6), built, strict=True)]
    # One curve as the handle that MultiCurve returns, the other as itself.
    for name, helpers, index, curve in zip("AB", sets, (three, six), (handles[0], built[1]), strict=True):
        curves.append(qlaift.Curve(name, helpers, index=index, discount="ESTR", term_structure=curve))
    leg = ql.IborLeg([1e8], schedule(TODAY + 30, TODAY + 1200, "3M"), three.clone(handles[0]))
    risk = qlaift.Book(qlaift.Market(curves), [leg]).risk()
    expected = bumped(desk.quotes[:7] + quotes, lambda: ql.CashFlows.npv(leg, desk.ois_handle, False), step=2e-5)
    assert_ladders_agree(risk.delta, expected)


def test_without_term_structures_nothing_need_be_linked():
    reference = user_desk()
    expected = qlaift.Book(market_of(reference), reference.swaps).risk()
    desk = user_desk()
    for handle in (desk.ois_handle, desk.six_handle):
        handle.reset()
    risk = qlaift.Book(market_of(desk, interpolation="log_linear"), desk.swaps).risk()
    assert risk.npv == pytest.approx(sum(swap.NPV() for swap in reference.swaps), abs=1e-2)
    assert_ladders_agree(risk.delta, expected.delta, 1e-10)


@pytest.mark.filterwarnings("ignore:.*linked to another curve")
def test_a_best_fit_on_objects_follows_its_simple_quotes():
    desk = user_desk()
    pillars = ["1Y", ql.Period("4Y"), TODAY + 3000, (TODAY + 6000).to_date()]
    book = qlaift.Book(
        market_of(desk, interpolation="log_cubic", pillars=pillars, smoothing=0.03, weights=[2, 1, 1, 1, 1, 0, 1]),
        desk.swaps,
    )
    risk = book.risk()
    assert_ladders_agree(risk.delta, bumped(desk.quotes, lambda: book.risk().npv))
    assert risk.delta[5] == 0


def test_a_curve_that_settles_later_discounts_to_its_own_reference_date():
    desk = user_desk(lambda _, *rest: ql.PiecewiseLinearZero(2, *rest))
    swap = ql.Swap(
        [ql.SimpleCashFlow(1e6, TODAY + 1)], ql.IborLeg([1e8], schedule(TODAY + 9, TODAY + 900, "6M"), desk.six)
    )
    swap.setPricingEngine(desk.engine)
    assert qlaift.Book(market_of(desk), swap).risk().npv == pytest.approx(swap.NPV(), abs=1e-2)


def test_a_kink_is_reported():
    # Two intervals with the same forward put the convex-monotone shape on the border between its cases.
    ql.Settings.instance().evaluationDate = TODAY
    index = ql.Estr()
    forwards = {365: 0.02, 730: 0.02, 1095: 0.02, 1460: 0.03}
    starts = dict(zip(forwards, [0, *forwards], strict=False))
    helpers = [
        ql.FraRateHelper.forDates(
            ql.makeQuoteHandle(rate), TODAY + starts[end], TODAY + end, index, ql.Pillar.MaturityDate, ql.Date(), False
        )
        for end, rate in forwards.items()
    ]
    market = qlaift.Market([qlaift.Curve("C", helpers, index=index, interpolation="convex_monotone")])
    book = qlaift.Book(market, [[ql.SimpleCashFlow(1e8, TODAY + 500)]])
    with pytest.warns(qlaift.QlaiftWarning, match=r"kink .* C\[\d\] .* or "):
        book.risk()
    market.set_quotes([0.02, 0.021, 0.0225, 0.03])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        book.risk()


@pytest.mark.parametrize("make_index", [ql.USDLibor, ql.EURLibor])
@pytest.mark.parametrize("indexed", [False, True])
def test_libor_with_its_two_calendars(make_index, indexed):
    for today in ql.UnitedKingdom().businessDayList(ql.Date(20, 11, 2026), ql.Date(30, 11, 2026)):
        ql.Settings.instance().evaluationDate = today
        handle = ql.RelinkableYieldTermStructureHandle()
        index = make_index(ql.Period("3M"), handle)
        helpers = [ql.DepositRateHelper(0.03, index), ql.FraRateHelper(0.031, 4, index)]
        helpers += [ql.SwapRateHelper(0.033, ql.Period("6Y"), CALENDAR, ql.Annual, MF, ACT360, index)]
        curve = ql.PiecewiseLogLinearDiscount(today, helpers, ACT360, ql.IterativeBootstrap(1e-15))
        handle.linkTo(curve)
        leg = ql.IborLeg([1e8], schedule(today + 5, today + 1800, "3M"), index, withIndexedCoupons=indexed)
        market = qlaift.Market([qlaift.Curve("C", helpers, index=index, term_structure=curve)])
        assert qlaift.Book(market, [leg]).risk().npv == pytest.approx(ql.CashFlows.npv(leg, handle, False), abs=1e-2)


@pytest.mark.parametrize("name", ["LogLinearDiscount", "LinearZero"])
def test_monthly_futures_that_end_on_holidays_get_the_exact_fit(name):
    ql.Settings.instance().evaluationDate = TODAY
    helpers = [ql.SofrFutureRateHelper(96 + month / 10, month, 2027, ql.Monthly) for month in range(3, 9)]
    curve = getattr(ql, "Piecewise" + name)(TODAY, helpers, ACT360)
    with pytest.warns(qlaift.QlaiftWarning, match="does not quite reprice a monthly future"):
        market = qlaift.Market([qlaift.Curve("C", helpers, index=ql.Sofr(), term_structure=curve)])
    exact = getattr(ql, "GlobalPiecewise" + name)(TODAY, helpers, ACT360, ql.GlobalBootstrap(1e-15))
    np.testing.assert_allclose(market.nodes()["discount"], list(map(exact.discount, exact.dates()[1:])), rtol=1e-12)


def test_fras_on_helpers_built_from_floats():
    ql.Settings.instance().evaluationDate = TODAY
    handle = ql.RelinkableYieldTermStructureHandle()
    index = ql.Euribor6M(handle)
    helpers = [
        ql.SwapRateHelper(0.02 + y / 1e3, ql.Period(y, ql.Years), CALENDAR, ql.Annual, MF, ACT360, index)
        for y in (2, 5, 10)
    ]
    handle.linkTo(curve := ql.PiecewiseLogLinearDiscount(0, CALENDAR, helpers, ACT360))
    start, terms = CALENDAR.adjust(TODAY + 2500), (ql.Position.Short, 0.03, 1e8)
    fras = [ql.ForwardRateAgreement(index, start, *terms), ql.ForwardRateAgreement(index, start, start + 182, *terms)]
    flows = qlaift.Book(
        qlaift.Market([qlaift.Curve("C", helpers, index=index, term_structure=curve)]), fras
    ).cash_flows()
    np.testing.assert_allclose(flows["notional"], -1e8, rtol=1e-10)
    np.testing.assert_allclose(flows["pv"], [fra.NPV() for fra in fras], atol=1e-2)


def test_a_book_of_plain_swaps_imports_nothing_for_options_bonds_or_files():
    script = (
        "import sys, qlaift, user_desks\n"
        "before = set(sys.modules)\n"
        "qlaift.from_quantlib(user_desks.user_desk().swaps).risk()\n"
        "print(*set(sys.modules) - before)"
    )
    run = subprocess.run([sys.executable, "-c", script], cwd=ROOT / "tests", capture_output=True, text=True, check=True)
    imported = run.stdout.split()
    unneeded = "numpy.ma", "_files", "option_fields", "_rates.volatility", "fitted_bonds", "bumper"
    assert "qlaift._objects.source" in imported
    assert not [name for name in imported if any(part in name for part in unneeded)]
