"""Changes to the user's objects after adoption are followed or refused, whatever ticks come before and after."""

import gc
import pickle
import weakref

import numpy as np
import pytest
import QuantLib as ql
from user_desks import (
    ACT360,
    CALENDAR,
    TODAY,
    Quotes,
    add_history,
    assert_as_quantlib,
    handle_of,
    market_of,
    schedule,
    swap_helpers,
    user_desk,
    vanilla_swaps,
)

import qlaift
from qlaift import Book, Curve, Market
from qlaift._api.market import session_of


class Linked:
    """Two flat curves and a bootstrap, with a handle of its own for each use of them."""

    def __init__(self):
        ql.Settings.instance().evaluationDate = TODAY
        self.quotes = Quotes()
        self.a, self.b = (ql.FlatForward(TODAY, self.quotes(rate), ACT360) for rate in (0.01, 0.04))
        self.handles = {use: handle_of(self.a) for use in ("helper", "engine", "index", "fra", "base")}
        helpers = swap_helpers(self.quotes, discount=self.handles["helper"])
        curve = ql.PiecewiseLogLinearDiscount(TODAY, helpers, ACT360)
        spreaded = ql.ZeroSpreadedTermStructure(self.handles["base"], self.quotes(0.002))
        index = ql.Euribor6M(handle_of(curve))
        self.trades = [
            vanilla_swaps(handle_of(curve), self.handles["engine"])[0],
            vanilla_swaps(self.handles["index"], handle_of(spreaded))[0],
            ql.ForwardRateAgreement(index, TODAY + 700, ql.Position.Long, 0.01, 1e8, self.handles["fra"]),
        ]
        flat = [Curve("A", term_structure=self.a), Curve("B", term_structure=self.b)]
        curves = [*flat, Curve("C", helpers, term_structure=curve), Curve("S", term_structure=spreaded)]
        self.book = Book(Market(curves), self.trades)

    def tick(self):
        for quote in self.quotes:
            quote.setValue(quote.value() + 1e-5)


@pytest.mark.parametrize("use", ["helper", "engine", "index", "fra", "base", "a new engine"])
def test_a_relink_within_the_market_is_followed(use):
    desk = Linked()
    desk.tick()
    before = desk.book.risk().npv
    desk.tick()
    if use in desk.handles:
        desk.handles[use].linkTo(desk.b)
    else:
        desk.trades[0].setPricingEngine(ql.DiscountingSwapEngine(handle_of(desk.b)))
    desk.tick()
    assert abs(desk.book.risk().npv - before) > 100
    assert_as_quantlib(desk.book, desk.quotes, desk.trades, step=1e-5)


@pytest.mark.parametrize("use", ["helper", "engine", "index", "fra"])
def test_a_relink_out_of_the_market_is_refused_with_a_remedy(use):
    desk = Linked()
    before = desk.book.risk().npv
    desk.handles[use].linkTo(ql.FlatForward(TODAY, 0.07, ACT360))
    for _ in range(2):
        with pytest.raises(qlaift.QlaiftError, match=r"Add Curve\(name, term_structure=that curve\)"):
            desk.book.risk()
    desk.handles[use].linkTo(desk.a)
    assert desk.book.risk().npv == pytest.approx(before, abs=1e-4)


def test_a_handle_given_as_term_structure_is_followed():
    ql.Settings.instance().evaluationDate = TODAY
    handle = handle_of(ql.FlatForward(TODAY, 0.02, ACT360))
    book = Book(Market([Curve("C", term_structure=handle)]), swaps := vanilla_swaps(handle))
    handle.linkTo(ql.ZeroCurve([TODAY, TODAY + 9000], [0.03, 0.04], ACT360))
    assert book.risk().npv == pytest.approx(sum(swap.NPV() for swap in swaps), abs=1e-4)
    assert book.market.quotes.tolist() == [0.03, 0.04]


def test_a_spread_of_zero_outside_the_market_is_watched():
    desk, spread = user_desk(), ql.SimpleQuote(0.0)
    shifted = handle_of(ql.ZeroSpreadedTermStructure(desk.six_handle, ql.QuoteHandle(spread)))
    with pytest.warns(qlaift.QlaiftWarning, match="equals EUR6M at present, but is another object"):
        book = Book(market_of(desk), vanilla_swaps(shifted, desk.ois_handle))
    spread.setValue(1e-3)
    with pytest.raises(qlaift.UnsupportedError, match="linked to a curve other"):
        book.risk()


def test_a_curve_rebuilt_on_new_quotes_is_noticed():
    ql.Settings.instance().evaluationDate = TODAY
    handle = handle_of(ql.PiecewiseLinearZero(TODAY, helpers := swap_helpers(Quotes()), ACT360))
    market = Market([Curve("C", helpers, term_structure=handle)])
    handle.linkTo(ql.PiecewiseLinearZero(TODAY, swap_helpers(quotes := Quotes()), ACT360))
    with pytest.warns(qlaift.QlaiftWarning, match="will not follow the quotes of its term_structure"):
        market.fit()
    quotes[0].setValue(0.03)
    with pytest.raises(qlaift.InputError, match="Make a new Market with its own helpers"):
        Market([Curve("C", helpers, term_structure=handle)])


def test_validation_fails_once_a_frozen_curve_has_parted_from_its_quotes():
    desk = user_desk()
    book = Book(market_of(desk), desk.swaps)
    desk.six_curve.freeze()
    desk.quotes[11].setValue(0.03)
    assert not qlaift.validate(book).passed


def test_a_fixing_corrected_while_notifications_are_off():
    desk, notifications = user_desk(), ql.ObservableSettings.instance()
    book = Book(market_of(desk), desk.swaps)
    notifications.disableUpdates(False)
    try:
        desk.estr.addFixing(TODAY - 5, 0.1, True)
    finally:
        notifications.enableUpdates()
    desk.quotes[0].setValue(0.0211)
    desk.swaps[1].deepUpdate()
    assert book.risk().npv == pytest.approx(sum(swap.NPV() for swap in desk.swaps), abs=0.01)


def test_ticks_and_fixings_make_quantlib_compute_nothing():
    desk, heard = user_desk(), []
    book = Book(market_of(desk), desk.swaps)
    desk.quotes[0].setValue(0.022)
    observer = ql.Observer(lambda: heard.append(True))
    observer.registerWith(desk.ois_curve)
    for change in (lambda: desk.six.addFixing(TODAY, 0.02), lambda: desk.quotes[0].setValue(0.023)):
        book.risk()
        change()  # a curve passes a change on only if it has been computed since the last
    assert not heard


def test_a_dropped_book_lets_its_trades_go():
    desk = user_desk()
    market, swap = market_of(desk), vanilla_swaps(desk.six_handle, desk.ois_handle)[0]
    Book(market, [swap]).risk()
    reference = weakref.ref(swap)
    del swap
    gc.collect()
    market.fit()
    assert reference() is None


def test_a_link_to_another_curve_than_ours_gets_both_npvs():
    desk = user_desk(ql.PiecewiseNaturalCubicZero)
    with pytest.warns(qlaift.QlaiftWarning, match="pass it as term_structure") as heard:
        book = Book(market_of(desk, interpolation="log_linear"), desk.swaps[:1])
    assert f"{desk.swaps[0].NPV():,.2f} in QuantLib and {book.risk().npv:,.2f} in these" in str(heard[0].message)


def test_an_engines_link_outweighs_discount():
    desk = user_desk()
    with pytest.warns(qlaift.QlaiftWarning, match="discount='EUR6M' is not used .* discount on ESTR"):
        assert Book(market_of(desk), desk.swaps[0], discount="EUR6M").risk().npv == pytest.approx(desk.swaps[0].NPV())


def test_a_snapshot_is_frozen_and_pickles():
    desk = Linked()
    desk.book.add(
        ql.ZeroCouponSwap(ql.Swap.Payer, 1e8, TODAY + 9, TODAY + 900, 1e6, ql.Euribor3M(handle_of(desk.b)), CALENDAR)
    )
    closed, risk, gamma = pickle.loads(pickle.dumps(desk.book.snapshot())), desk.book.risk(), desk.book.gamma()
    desk.tick()
    moved = desk.book.risk().npv
    ql.Settings.instance().evaluationDate = TODAY + 1
    np.testing.assert_allclose(closed.risk().delta, risk.delta, atol=1e-7)
    np.testing.assert_allclose(closed.gamma().values, gamma.values, atol=1e-7)
    closed.market.set_quotes([quote.value() for quote in desk.quotes])
    assert closed.risk().npv == pytest.approx(moved, abs=1e-5)


def test_explain_across_dates_needs_a_snapshot():
    desk = user_desk()
    three = ql.Euribor3M(desk.six_handle)  # only a trade brings this index
    add_history(three, TODAY - 1)
    trades = [*desk.swaps, leg := ql.IborLeg([1e8], schedule(TODAY - 80, TODAY + 650, "3M"), three)]
    book = Book(market_of(desk), trades)
    closed, start = book.snapshot(), book.risk().npv
    ql.Settings.instance().evaluationDate = TODAY + 21
    for index in (desk.estr, desk.six, three):
        days = CALENDAR.businessDayList(TODAY, TODAY + 20)
        index.addFixings(days, [0.022] * len(days))
    desk.quotes[9].setValue(0.027)
    with pytest.raises(qlaift.InputError, match=r"was of 2026-12-15.*closed = book.snapshot\(\)"):
        book.explain(market_of(desk))
    paid = sum(flow.amount() for flow in leg if TODAY < flow.date() <= TODAY + 21)
    end = sum(swap.NPV() for swap in desk.swaps) + ql.CashFlows.npv(leg, desk.ois_handle, False)
    for later in (market_of(desk), book.market, book.snapshot().market):
        assert paid and closed.explain(later)["pnl"][-1] == pytest.approx(end + paid - start, abs=0.01)


def test_jumps_keep_their_dates_when_the_evaluation_date_moves():
    ql.Settings.instance().evaluationDate = TODAY
    helpers, jumps = swap_helpers(Quotes()), ([ql.makeQuoteHandle(0.9999)], [TODAY + 16])
    curve = ql.PiecewiseLinearZero(0, CALENDAR, helpers, ACT360, *jumps)
    market = Market([Curve("C", helpers, term_structure=curve, jumps={TODAY + 16: 0.9999})])
    ql.Settings.instance().evaluationDate = TODAY + 7
    with pytest.warns(qlaift.QlaiftWarning, match="moves its jumps along with the evaluation date"):
        ours = market.term_structure("C")
    rebuilt = ql.PiecewiseLinearZero(0, CALENDAR, helpers, ACT360, *jumps)
    assert ours.discount(TODAY + 20) == pytest.approx(rebuilt.discount(TODAY + 20), abs=1e-11)


def test_quantlibs_search_for_todays_fixing_is_no_change_but_that_fixing_is():
    desk = user_desk()
    book = Book(market_of(desk), desk.swaps)
    source = session_of(book.market).source
    assert not desk.six.hasHistoricalFixing(TODAY)  # this stores a null
    assert not source.is_stale()
    desk.six.addFixing(TODAY, 0.02)
    assert source.is_stale()
