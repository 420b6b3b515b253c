"""However a book came to its quotes and trades, it gives what a fresh load of them gives."""

import json
import pickle
import random
import re
import shutil

import numpy as np
import pytest
from desks import BEST_FIT, PORTFOLIOS, QUOTES, TRADES, assert_ladders_agree, quote, small_market, trade

import qlaift
from qlaift._api.book import pricing_inputs

FITS = {
    "exact": "",
    "best fit": BEST_FIT,
    "convex monotone": 'interpolation = "convex_monotone"',
    "kinked best fit": BEST_FIT.replace("log_cubic", "kruger_log"),
}


def random_trade(rng, name):
    start = np.datetime64("2026-12-15") + np.timedelta64(rng.randint(-300, 400), "D")
    terms = {"notional": rng.choice([1e6, 5e7, 1e8]), "direction": rng.choice(["pay", "receive"])}
    terms |= {"book": rng.choice("ab"), "float_frequency": rng.choice(["", "1M"]), "rate": rng.uniform(0.01, 0.04)}
    maturity = start + np.timedelta64(rng.randint(100, 6000), "D")
    return trade(name, start, maturity, rng.choice(["ESTR", "EURIBOR6M"]), **terms)


def loaded(folder, options, values, trades):
    quotes = [row | {"quote": repr(value)} for row, value in zip(QUOTES, values.tolist(), strict=True)]
    return qlaift.load(small_market(folder, options, quotes=quotes), trades)


def assert_same_risk(book, fresh):
    for by in ("trade", "group"):
        got, want = book.risk(by), fresh.risk(by)
        assert getattr(got, f"{by}_ids") == getattr(want, f"{by}_ids")
        np.testing.assert_allclose(getattr(got, f"{by}_npv"), getattr(want, f"{by}_npv"), rtol=0, atol=1e-4)
        assert_ladders_agree(getattr(got, f"{by}_delta"), getattr(want, f"{by}_delta"), 1e-8)
    assert got.npv == pytest.approx(want.npv, abs=1e-4)
    assert_ladders_agree(got.delta, want.delta, 1e-8)


@pytest.mark.filterwarnings("ignore::qlaift.QlaiftWarning")
@pytest.mark.parametrize("fit", FITS)
@pytest.mark.parametrize("seed", range(2))
def test_any_sequence_of_changes_ends_where_a_fresh_load_does(fit, seed, tmp_path):
    rng, book = random.Random(seed), qlaift.load(small_market(tmp_path, FITS[fit]), TRADES)
    opening = good = book.market.quotes
    held, refused = {row["id"]: row for row in TRADES}, 0
    for step in range(60):
        move = rng.choice(["tick", "jump", "bad tick", "add", "add", "bad add", "remove", "gamma"])
        values, before = good + np.array([rng.gauss(0, 2e-5) for _ in good]), (good, dict(held))
        try:
            if move in ("tick", "jump", "bad tick"):
                values = opening + rng.uniform(-0.01, 0.03) if move == "jump" else values
                values[rng.choice([6, 14])] += 0.3 * (move == "bad tick")
                book.market.set_quotes(values)
                book.risk()
                good = values
            elif move in ("add", "bad add"):
                rows = [random_trade(rng, f"N{step}-{k}") for k in range(rng.choice([1, 1, 8]))]
                book.add(rows + [trade("unfixed", "2020-01-15", float_frequency="term")] * (move == "bad add"))
                held |= {row["id"]: row for row in rows}
            elif move == "remove" and held:
                book.remove(gone := rng.sample(sorted(held), min(len(held), rng.choice([1, 1, 5]))))
                held = {name: row for name, row in held.items() if name not in gone}
            elif move == "gamma":
                book.gamma()
        except qlaift.QlaiftError:
            assert move not in ("add", "remove")
            (good, held), refused = before, refused + 1
            book.market.set_quotes(good)
        if step % 20 == 19:
            assert_same_risk(book, loaded(tmp_path / "fresh", FITS[fit], good, list(held.values())))
    assert refused > 3


def test_a_bad_tick_on_a_convex_monotone_curve_blocks_no_later_one(tmp_path):
    book = qlaift.load(small_market(tmp_path, FITS["convex monotone"]), TRADES)
    opening = book.risk()
    book.market.set_quotes({"OIS-ois-5Y": 0.0025})
    with pytest.raises(qlaift.QlaiftError, match="OIS"):
        book.risk()
    book.market.set_quotes({"OIS-ois-5Y": 0.0252})
    assert book.risk().npv == pytest.approx(opening.npv, abs=1e-5)
    assert_ladders_agree(book.risk().delta, opening.delta, 1e-10)


def test_a_kinked_best_fit_with_several_minima_says_so_and_picks_one_by_the_quotes_alone(tmp_path):
    around_zero = np.array([-17, -39, -3, 31, 15, 41, 63, -17, 10, 37, 31, 60, 53, 63, 80]) / 1e4
    ticked = qlaift.load(small_market(tmp_path, FITS["kinked best fit"]), TRADES)
    ticked.market.set_quotes(around_zero)
    with pytest.warns(qlaift.QlaiftWarning, match="several minima.* OIS 2030-12-15 differs by"):
        ticked.risk()
    with pytest.warns(qlaift.QlaiftWarning) as heard:
        fresh = loaded(tmp_path, FITS["kinked best fit"], around_zero, TRADES)
    assert any("several minima" in str(each.message) for each in heard)
    assert_same_risk(ticked, fresh)


@pytest.mark.filterwarnings("ignore:the interpolation has a kink")
@pytest.mark.parametrize("name", ["market.toml", "bestfit.toml"])
@pytest.mark.parametrize("interpolation", ["kruger_log", "kruger_zero", "monotone_log_cubic"])
def test_zero_quotes_give_discount_factors_of_one_on_curves_with_kinks(name, interpolation, tmp_path):
    shutil.copytree(PORTFOLIOS / "eur-1000", tmp_path, dirs_exist_ok=True)
    text = re.sub("interpolation = .*", "", (tmp_path / name).read_text())
    (tmp_path / name).write_text(text.replace("index =", f'interpolation = "{interpolation}"\nindex ='))
    book = qlaift.load(tmp_path / name, [trade()])
    book.market.set_quotes(np.zeros(100))
    assert book.risk().npv == pytest.approx(book.cash_flows()["amount"][:5].sum(), abs=1e-4)
    np.testing.assert_allclose(book.market.nodes()["discount"], 1, rtol=0, atol=1e-12)


def test_a_trade_that_replaces_one_with_the_same_dates(desk):
    rng = random.Random(0)
    others, amended = [random_trade(rng, f"N{k}") for k in range(60)], TRADES[0] | {"notional": 3e7, "rate": 0.03}
    book = qlaift.load(desk[0], [*others, TRADES[0]])
    book.remove("T1")
    book.add([amended])
    assert_same_risk(book, qlaift.load(desk[0], [*others, amended]))


def test_a_removed_giant_leaves_no_rounding_behind(desk):
    book = qlaift.load(*desk)
    before = book.risk()
    book.add([TRADES[0] | {"id": "giant", "notional": 1e18}])
    book.remove("giant")
    assert book.risk().npv == pytest.approx(before.npv, abs=1e-6)
    book.remove(book.trade_ids)
    assert book.risk().npv == 0 and not book.risk().delta.any()


def test_a_change_leaves_the_bulk_of_the_book_alone_and_nothing_piles_up(desk):
    rng = random.Random(0)
    book = qlaift.load(desk[0], [random_trade(rng, f"T{k}") for k in range(300)])
    (bulk,) = pricing_inputs(book).position.tapes
    for k in range(40):
        book.add([random_trade(rng, f"N{k}")])
        book.remove(f"N{k}")
    book.remove("T7")
    tapes = pricing_inputs(book).position.tapes
    assert tapes[0] is bulk and len(tapes) == 2 and tapes[1].slots < bulk.slots / 10


@pytest.mark.parametrize("fit", ["exact", "best fit", "convex monotone"])
def test_a_snapshot_stands_still_pickles_and_has_every_measure(fit, tmp_path):
    book = qlaift.load(small_market(tmp_path, FITS[fit]), TRADES)
    book.market.set_quotes({"SIX-swap-7Y": 0.029})
    up, swaps = [{"scenario": "up", "type": "parallel", "shift": "1bp"}], [quote("OIS", "ois", "4Y", "")]

    def measures(each):
        tables = (
            each.zero_risk()["delta"],
            each.trades()["accrued"],
            each.cash_flows()["pv"],
            each.hedge(swaps, "key_rates")["delta"],
            each.buckets()["notional"],
            each.carry()["theta"],
        )
        return [
            each.risk("trade").trade_delta,
            each.risk().delta,
            each.gamma().values,
            each.scenarios(up)["pnl"],
            *tables,
        ]

    closed, expected = book.snapshot(), measures(book)
    book.market.set_quotes(book.market.quotes + 3e-4)
    book.remove("T1")
    book.risk()
    for each in (closed, pickle.loads(pickle.dumps(closed))):
        for got, want in zip(measures(each), expected, strict=True):
            assert_ladders_agree(got.ravel(), want.ravel(), 1e-7)
        each.market.set_quotes(book.market.quotes)
        each.remove("T1")
        assert_same_risk(each, book)
        each.add(TRADES[:1])
    assert book.trade_ids == ("T2", "T3")


def test_a_book_that_is_read_in_parts_is_the_same(monkeypatch):
    monkeypatch.setattr("qlaift._files.source.TRADES_AT_ONCE", 300)
    monkeypatch.setattr("qlaift._files.tables.table._HELD_AS_READ", 400)
    monkeypatch.setattr("qlaift._base.heap.NO_HOLE", 100_000)
    monkeypatch.setattr("qlaift._base.heap.NEVER_ON_HEAP", 240_000)
    desk = PORTFOLIOS / "eur-1000"
    expected = json.loads((desk / "market.expected.json").read_text())
    risk = qlaift.load(desk / "market.toml", desk / "trades.csv").risk("trade")
    assert risk.trade_npv == pytest.approx([row["npv"] for row in expected["trades"]], abs=0.01)
    assert_ladders_agree(risk.delta, [row["delta"] for row in expected["quotes"]], 1e-6)
