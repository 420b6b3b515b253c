"""Seeded cross-currency desks of QuantLib objects, against their own NPVs and bumping."""

import gc
import operator
import pickle
import random

import numpy as np
import pytest
import QuantLib as ql
from desks import assert_ladders_agree, bumped
from user_desks import ACT360, MF, TODAY, Quotes, add_history, handle_of

import qlaift
from qlaift import Book, Curve, Market

CALENDAR = ql.JointCalendar(ql.TARGET(), ql.UnitedStates(ql.UnitedStates.Settlement))
EUR, USD, ACT365 = ql.EURCurrency(), ql.USDCurrency(), ql.Actual365Fixed()


@pytest.fixture(autouse=True)
def exchange_rates():
    yield
    ql.ExchangeRateManager.instance().clear()


class Desk:
    """EUR and USD, with a third curve for one of them under the other's collateral."""

    def __init__(self, seed=0):
        self.rng = rng = random.Random(seed)
        self.today = ql.Settings.instance().evaluationDate = CALENDAR.adjust(TODAY + rng.randint(-500, 500))
        self.quotes, self.spot = Quotes(), ql.SimpleQuote(1.16)
        self.near_spot, self.is_derived = ql.SimpleQuote(1.1599), seed % 3 == 1
        self.spot_date, self.is_in_eur = CALENDAR.advance(self.today, 2, ql.Days), bool(seed % 2)
        self.curves, self.handles = [], {}
        self.estr, self.sofr = self.ois("ESTR", ql.Estr, 0.02), self.ois("SOFR", ql.Sofr, 0.038)
        self.collateral = self.handles["ESTR" if self.is_in_eur else "SOFR"]
        funded = self.add(
            "X", self.swap_points() + [self.basis(tenor, (seed // 2 + k) % 3) for k, tenor in enumerate(("2Y", "5Y"))]
        )
        self.eur, self.usd = (self.collateral, funded) if self.is_in_eur else (funded, self.collateral)
        for day in CALENDAR.businessDayList(self.today - 200, self.today - 1):
            ql.ExchangeRateManager.instance().add(ql.ExchangeRate(USD, EUR, rng.uniform(0.84, 0.88)), day, day)

    def add(self, name, helpers):
        curve = ql.PiecewiseLogLinearDiscount(self.today, helpers, ACT365, ql.IterativeBootstrap(1e-15))
        self.curves.append(Curve(name, helpers, term_structure=curve))
        return self.handles.setdefault(name, handle_of(curve))

    def ois(self, name, make, level):
        terms = {"telescopicValueDates": True}
        helpers = [
            ql.OISRateHelper(2, ql.Period(y, ql.Years), self.quotes(level + y / 2e3), make(), **terms) for y in (1, 6)
        ]
        add_history(index := make(self.add(name, helpers)), self.today - 1)
        return index

    def swap_points(self):
        """ON and TN start before the spot date: on outrights that follow the spot, or on a constant and the spot."""
        points, spot = [self.quotes(pips * 1e-4) for pips in (0.6, 0.6, 54, 215)], ql.QuoteHandle(self.spot)
        spots = [ql.QuoteHandle(self.near_spot), spot, spot, spot]
        for k in (1, 0) * self.is_derived:
            spots[k] = ql.QuoteHandle(ql.CompositeQuote(spots[k + 1], points[k], operator.sub))
        terms = CALENDAR, MF, True, self.is_in_eur, self.collateral
        return [
            ql.FxSwapRateHelper(*quotes, ql.Period(tenor), lag, *terms)
            for *quotes, tenor, lag in zip(points, spots, ("1D", "1D", "3M", "1Y"), (0, 1, 2, 2), strict=True)
        ]

    def basis(self, tenor, kind):
        rng, head = self.rng, (ql.Period(tenor), 2, CALENDAR, MF, False)
        if kind == 0:
            terms = (
                ql.Annual,
                ACT360,
                self.sofr,
                self.collateral,
                self.is_in_eur,
                rng.choice([0, 2]),
                None,
                ql.Quarterly,
            )
            return ql.ConstNotionalCrossCurrencySwapRateHelper(self.quotes(0.021), *head, *terms)
        on_eur = rng.random() < 0.5
        terms = (
            self.quotes(-1e-3 if on_eur else 1e-3),
            *head,
            self.estr,
            self.sofr,
            self.collateral,
            self.is_in_eur,
            on_eur,
        )
        if kind == 1:
            return ql.ConstNotionalCrossCurrencyBasisSwapRateHelper(*terms, ql.Quarterly, rng.choice([0, 2]))
        return ql.MtMCrossCurrencyBasisSwapRateHelper(*terms, rng.random() < 0.5, ql.Quarterly, rng.choice([0, 2]))

    def market(self, **options):
        return Market(self.curves, **{"currency": "USD", "fx": {"EURUSD": self.spot}} | options)

    def schedule(self, start, tenor):
        return ql.Schedule(start, start + ql.Period("3Y"), ql.Period(tenor), CALENDAR, MF, MF, 0, False)

    def forward(self):
        forward = ql.FxForward(
            1e8, EUR, USD, 1.18, self.today + self.rng.randint(0, 900), self.rng.random() < 0.5, 2, CALENDAR
        )
        forward.setPricingEngine(ql.DiscountingFxForwardEngine(self.eur, self.usd, ql.QuoteHandle(self.spot)))
        return forward

    def swaps(self, spot_date=None):
        rng, spot = self.rng, ql.QuoteHandle(self.spot)
        starts = [
            CALENDAR.adjust(self.today + rng.choice([rng.randint(-150, -10), rng.randint(0, 60)])) for _ in range(3)
        ]
        legs = [
            (
                (1e8, EUR, self.schedule(start, "3M"), self.estr, -1e-3, 1.0),
                (1.15e8, USD, self.schedule(start, "3M"), self.sofr, 0.0, 1.0),
            )
            for start in starts
        ]
        fixed = 1e8, EUR, self.schedule(starts[1], "1Y"), 0.02, ACT360, MF, 0, CALENDAR
        swaps = [
            ql.ConstNotionalCrossCurrencyBasisSwap(*legs[0][0], *legs[0][1], 2, 2),
            ql.ConstNotionalCrossCurrencyFixedVsFloatingSwap(
                rng.choice([-1, 1]), *fixed, *legs[1][1][:5], MF, 0, CALENDAR
            ),
            ql.MtMCrossCurrencyBasisSwap(
                ql.MtMCrossCurrencyBasisSwap.PayFxBaseCurrency,
                *legs[2][0],
                *legs[2][1],
                rng.random() < 0.5,
                2,
                CALENDAR,
            ),
        ]
        terms = USD, self.usd, EUR, self.eur, spot, None, ql.Date(), ql.Date(), spot_date or self.spot_date
        for swap in swaps[:2]:
            swap.setPricingEngine(ql.DiscountingConstNotionalCrossCurrencySwapEngine(*terms))
        swaps[2].setPricingEngine(ql.DiscountingMtMCrossCurrencyBasisSwapEngine(*terms))
        return swaps


@pytest.mark.parametrize("seed", range(6))
def test_random_desks(seed):
    desk = Desk(seed)
    swaps, forward = desk.swaps(), desk.forward()
    book = Book(desk.market(), [*swaps, forward])
    desk.spot.setValue(1.17)
    desk.near_spot.setValue(1.1699)
    risk = book.risk("trade")

    def npvs():
        return [swap.NPV() for swap in swaps] + [forward.npvTargetCurrency()]

    np.testing.assert_allclose(risk.trade_npv, npvs(), rtol=0, atol=0.01)
    assert_ladders_agree(risk.trade_delta, bumped([*desk.quotes, desk.spot], npvs, step=1e-6))
    assert risk.quote_ids[-1] == "EURUSD"


def test_every_measure_and_a_snapshot():
    desk = Desk(2)
    book = Book(desk.market(), [*desk.swaps(), desk.forward()])
    assert qlaift.validate(book).passed
    assert set(book.cash_flows()["currency"]) == {"EUR", "USD"}
    assert abs(book.hedge().residual).max() < 1e-6
    closed = pickle.loads(pickle.dumps(book.snapshot()))
    desk.spot.setValue(1.17)
    assert closed.explain(book.market)["pnl"][-1] == pytest.approx(book.risk().npv - closed.risk().npv)


def test_trades_without_engines_take_the_only_collateral_for_both_currencies():
    desk = Desk(1)
    with_engine = desk.forward()
    terms = with_engine.maturityDate(), with_engine.paySourceCurrency()
    npv = Book(desk.market(), ql.FxForward(1e8, EUR, USD, 1.18, *terms)).risk().npv
    assert npv == pytest.approx(with_engine.npvTargetCurrency(), abs=0.01)
    with pytest.raises(qlaift.InputError, match="no curves under one collateral discount both EUR and USD"):
        Book(desk.market(), ql.FxForward(1e8, EUR, USD, 1.18, *terms), discount="SOFR")


def test_fx_fixings_are_followed_though_nothing_announces_them():
    desk, manager = Desk(3), ql.ExchangeRateManager.instance()
    desk.rng.choice = lambda options: options[0]  # every swap has begun
    swap = desk.swaps()[2]
    book = Book(desk.market(), swap)
    before = book.risk().npv
    manager.clear()
    with pytest.raises(qlaift.InputError, match=r"fixings are missing: .*EURUSD.*ExchangeRateManager"):
        book.risk()
    for day in CALENDAR.businessDayList(desk.today - 200, desk.today):
        manager.add(ql.ExchangeRate(EUR, USD, 1.3), day, day)
    swap.recalculate()
    assert book.risk().npv == pytest.approx(swap.NPV(), abs=0.01) != before


def test_fx_fixings_are_followed_after_the_swap_that_first_needed_them_is_freed():
    desk, manager = Desk(3), ql.ExchangeRateManager.instance()
    desk.rng.choice = lambda options: options[0]  # every swap has begun
    market = desk.market()
    Book(market, desk.swaps()[2]).risk()
    gc.collect()
    swap = desk.swaps()[2]
    book = Book(market, swap)
    for day in CALENDAR.businessDayList(desk.today - 200, desk.today):
        manager.add(ql.ExchangeRate(EUR, USD, 1.3), day, day)
    swap.recalculate()
    assert book.risk().npv == pytest.approx(swap.NPV(), abs=0.01)


def test_an_engine_with_another_spot_date_gets_both_npvs():
    desk = Desk()
    with pytest.warns(qlaift.QlaiftWarning, match="in QuantLib and .* in these results. .*spotFXSettleDate"):
        Book(desk.market(), desk.swaps(desk.today))


def test_resetting_helpers_ignore_todays_fx_fixing():
    desk = Desk()
    terms = 2, CALENDAR, MF, False, desk.estr, desk.sofr, desk.collateral, False, True, True, ql.Quarterly
    helper = ql.MtMCrossCurrencyBasisSwapRateHelper(
        desk.quotes(-1e-3), ql.Period("5Y"), *terms, 0, ql.NoFrequency, 2, CALENDAR
    )
    del desk.curves[2]
    expected = desk.add("Y", [helper]).discount(5.0)
    ql.ExchangeRateManager.instance().add(ql.ExchangeRate(EUR, USD, 1.16), desk.today, desk.today)
    for value in (0.0, -1e-3):  # a new rate notifies nobody
        desk.quotes[-1].setValue(value)
    with pytest.warns(qlaift.QlaiftWarning, match="takes today's stored FX rate"):
        assert desk.market().term_structure("Y").discount(5.0) == pytest.approx(expected, abs=1e-12)


def test_stale_forecasts_in_a_multicurve_are_named_and_the_remedy_works():
    desk = Desk()
    terms = 2, CALENDAR, MF, False
    handles = [ql.RelinkableYieldTermStructureHandle() for _ in range(2)]

    def basis(estr):
        rest = estr, desk.sofr, desk.collateral, False, True, ql.Quarterly
        return [
            ql.ConstNotionalCrossCurrencyBasisSwapRateHelper(ql.makeQuoteHandle(-1e-3), ql.Period("2Y"), *terms, *rest)
        ]

    sets, multi = (
        [[ql.OISRateHelper(2, ql.Period("3Y"), 0.02, ql.Estr())], basis(ql.Estr(handles[0]))],
        ql.MultiCurve(1e-13),
    )
    built = [
        multi.addBootstrappedCurve(
            handle, ql.GlobalPiecewiseLogLinearDiscount(desk.today, helpers, ACT365, ql.GlobalBootstrap())
        )
        for handle, helpers in zip(handles, sets, strict=True)
    ]
    others = [desk.curves[1], Curve("ESTR", sets[0], term_structure=built[0])]
    with pytest.raises(qlaift.InputError, match=r"stale forecasts .* leave term_structure out"):
        Market([*others, Curve("X", sets[1], term_structure=built[1])])
    ours = Market([*others, Curve("X", sets[1])]).term_structure("X")
    assert ours.discount(2.0) == pytest.approx(desk.add("Y", basis(ql.Estr(built[0]))).discount(2.0), abs=1e-10)


def test_a_pair_outweighs_the_currency_of_a_borrowed_index():
    desk = Desk()
    del desk.curves[2]
    desk.add("Y", [*desk.swap_points(), ql.OISRateHelper(2, ql.Period("5Y"), 0.021, ql.Sofr())])
    forward = ql.FxForward(1e8, EUR, USD, 1.18, desk.today + 900, True, 2, CALENDAR)
    forward.setPricingEngine(ql.DiscountingFxForwardEngine(desk.handles["Y"], desk.usd, ql.QuoteHandle(desk.spot)))
    assert Book(desk.market(), forward).risk().npv == pytest.approx(forward.npvTargetCurrency(), abs=0.01)


def test_faulty_markets_name_cause_and_remedy():
    desk = Desk()
    for options, message in (
        ({"fx": {"USDEUR": desk.spot}}, "Check which way round the pair is named"),
        ({"fx": {"EURUSD": desk.spot, "GBPUSD": 1.3, "EURGBP": 0.9}}, "closes a loop"),
        ({"fx": {"EURUSD": ql.SimpleQuote()}}, "quote EURUSD has no value"),
    ):
        with pytest.raises(qlaift.InputError, match=message):
            desk.market(**options)
    desk.add("Y", desk.swap_points())
    with pytest.raises(qlaift.InputError, match="EURUSD is linked twice"):
        desk.market()
    del desk.curves[2]
    desk.quotes[-2].setValue(54.0)
    with pytest.raises(qlaift.InputError, match=r"quote Y\[2\]: 54 is too large .* multiply pips by 0.0001"):
        desk.market()


def test_a_forward_on_two_flat_curves():
    ql.Settings.instance().evaluationDate = TODAY
    quotes = Quotes()
    eur, usd = (ql.FlatForward(TODAY, quotes(rate), ACT365) for rate in (0.02, 0.04))
    spot = quotes(1.16)
    curves = [Curve("EUR flat", term_structure=eur), Curve("USD flat", term_structure=usd)]
    for days in (0, 2):
        forward = ql.FxForward(1e8, EUR, USD, 1.18, TODAY + 400, True, days, CALENDAR)
        forward.setPricingEngine(ql.DiscountingFxForwardEngine(handle_of(eur), handle_of(usd), spot))
        for currency, npv in (("EUR", forward.NPV), ("USD", forward.npvTargetCurrency)):
            risk = Book(Market(curves, currency=currency, fx={"EURUSD": spot}), forward).risk()
            assert risk.npv == pytest.approx(npv(), abs=1e-4)
            assert_ladders_agree(risk.delta, bumped(quotes, npv))
