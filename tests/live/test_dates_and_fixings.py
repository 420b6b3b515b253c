"""A run that is ticked into a later market must end where a load of that market's files does."""

import csv
import datetime
import json
import math
import re
import shutil
from itertools import pairwise

import pytest
import QuantLib as ql
from desks import PORTFOLIOS, TRADES, assert_ladders_agree, history, quote, small_market, trade, write_csv, write_market

import qlaift
from qlaift._api.book import pricing_inputs
from qlaift._cli.main import main
from qlaift._live.session import LiveSession
from qlaift._live.ticks import Tick
from qlaift._rates.book import position

pytestmark = pytest.mark.filterwarnings("ignore:quote .* has expired")


def fixings(day, **rates):
    return [{"index": index, "date": day, "rate": rate} for index, rate in rates.items()]


def later_files(market, folder, asof, rows):
    shutil.copytree(market.parent, folder, ignore=shutil.ignore_patterns(folder.name))
    (later := folder / market.name).write_text(re.sub("asof = .*", f"asof = {asof}", market.read_text()))
    sent = {(row["index"], row["date"]) for row in rows}
    known = csv.DictReader((folder / "fixings.csv").read_text().splitlines())
    write_csv(folder / "fixings.csv", [row for row in known if (row["index"], row["date"]) not in sent] + rows)
    return later


def few_trades(name, folder):
    """A shipped market, with the first of its trades: one of each kind, and edge cases."""
    lines = (PORTFOLIOS / name / "trades.csv").read_text().splitlines(True)
    (folder / "few.csv").write_text("".join(lines[:41]))
    return PORTFOLIOS / name / "market.toml", folder / "few.csv"


FX_RATES = {"SOFR": 0.037, "SONIA": 0.039, "EURUSD": 1.17, "GBPUSD": 1.33, "EURGBP": 0.87}


@pytest.mark.parametrize(
    ("name", "today", "tomorrow", "rates"),
    [("eur-turns", "2026-11-18", "2026-11-19", {}), ("g3-xccy", "2026-12-15", "2026-12-16", FX_RATES)],
)
def test_a_run_lives_through_the_fixings_and_past_midnight(name, today, tomorrow, rates, tmp_path, answers):
    market, trades = few_trades(name, tmp_path)
    rows = fixings(today, ESTR=0.0195, EURIBOR3M=0.021, EURIBOR6M=0.0225, **rates)
    early, *got = answers((market, trades), [{"asof": tomorrow}, {"fixings": rows}, {"asof": tomorrow}])
    assert "fixings are missing" in early["error"] and "Send them" in early["error"]
    for answer, asof in zip(got, (today, tomorrow), strict=True):
        want = qlaift.load(later_files(market, tmp_path / asof, asof, rows), trades).risk()
        assert (answer["asof"], answer["npv"]) == (asof, pytest.approx(want.npv, abs=1e-4))
        assert_ladders_agree(answer["delta"], want.delta, 1e-9)


def test_a_paid_coupon_is_no_loss_and_changes_to_the_book_carry_over(desk, tmp_path, answers):
    paying = trade("paying", "2025-12-16", "2027-12-16", "EURIBOR6M", rate=0.04)
    rows, quotes = fixings("2026-12-15", ESTR="1.95%", EURIBOR6M=0.0225), {"SIX-swap-2Y": 0.0255}
    ticks = [{"add": [paying], "remove": ["T1"], "quotes": quotes}, {"asof": "2026-12-16", "fixings": rows}]
    today, tomorrow, back = answers(desk, [*ticks, {"asof": "2026-12-15"}])
    book = qlaift.load(later_files(desk[0], tmp_path / "later", "2026-12-16", rows), [*TRADES[1:], paying])
    book.market.set_quotes(quotes)
    assert tomorrow["npv"] == pytest.approx(book.risk().npv, abs=1e-5) and tomorrow["warnings"] == []
    flows = qlaift.load(desk[0], [paying]).cash_flows()
    paid = flows["amount"][flows["pay"] == datetime.date(2026, 12, 16)].sum()
    assert paid < -2e6 and tomorrow["pnl"] - today["pnl"] == pytest.approx(tomorrow["npv"] - today["npv"] + paid)
    assert "went back" in back["warnings"][0] and back["pnl"] - today["pnl"] == pytest.approx(
        back["npv"] - today["npv"]
    )


@pytest.mark.parametrize(
    ("row", "key", "words"),
    [
        ({"rate": 2.35}, "error", "percent"),
        ({"rate": None}, "error", "no rate"),
        ({"rate": 0.000235}, "warnings", "EURIBOR6M"),
        ({"date": "soon"}, "error", "date"),
        ({"index": "EURIBOR7M"}, "warnings", "EURIBOR7M"),
        ({"date": "2026-12-14"}, "warnings", "is changed to 0.0235"),
        ({"date": "2026-12-16"}, "warnings", "after asof"),
    ],
)
def test_a_doubtful_fixing_is_rejected_or_flagged(row, key, words, desk, answers):
    bad, next_one = answers(desk, [{"fixings": [fixings("2026-12-15", EURIBOR6M=0.0235)[0] | row]}, {"quotes": {}}])
    assert words in str(bad[key]) and next_one["warnings"] == []


def test_an_fx_fixing_may_be_corrected_the_other_way_round(tmp_path, answers):
    desk = few_trades("g3-xccy", tmp_path)
    days = [
        row["date"]
        for row in csv.DictReader((desk[0].parent / "fixings.csv").read_text().splitlines())
        if row["index"] == "EURUSD"
    ]
    rates = {"USDEUR": 0.8}, {"EURUSD": 1.25}
    inverse, direct = answers(desk, [{"fixings": [row for day in days for row in fixings(day, **r)]} for r in rates])
    assert abs(direct["pnl"]) > 1e3 and inverse["npv"] == pytest.approx(direct["npv"])


def test_an_old_date_is_flagged(tmp_path, capfd):
    today, days = datetime.date.today(), datetime.timedelta
    market = small_market(tmp_path, asof=today - days(14))
    rows = [row for index in ("ESTR", "EURIBOR6M") for row in history(index, ql.TARGET(), today, days=13)]
    trades = write_csv(tmp_path / "trades.csv", [trade(start=today + days(30), maturity=today + days(900))])
    (ticks := tmp_path / "ticks").write_text('{"quotes": {}}\n' + json.dumps({"asof": str(today), "fixings": rows}))
    assert main(["live", str(market), str(trades), "--ticks", str(ticks), "--format", "jsonl", "--strict"]) == 0
    out, log = capfd.readouterr()
    assert [json.loads(line)["asof_age_days"] for line in out.splitlines()] == [10, 0]
    assert log.count("older than today") == 1


def test_a_corrected_estimate_reaches_a_coupon_that_has_been_paid(desk, answers, tmp_path):
    rows = [trade("T", "2025-12-16", "2028-12-16", payment_lag=0)]
    files = desk[0], write_csv(tmp_path / "one.csv", rows)
    estimate = {"asof": "2026-12-16", "fixings": fixings("2026-12-15", ESTR=0.02)}
    first, second = answers(files, [estimate, {"fixings": fixings("2026-12-15", ESTR=0.0175)}])
    days = ql.TARGET().businessDayList(ql.Date(16, 12, 2025), ql.Date(15, 12, 2026))
    rates = {row["date"]: row["rate"] for row in history("ESTR", ql.TARGET(), "2026-12-15")}
    growth = math.prod(1 + rates[day.ISO()] * (after - day) / 360 for day, after in pairwise(days))
    assert second["npv"] == pytest.approx(first["npv"])
    assert second["pnl"] - first["pnl"] == pytest.approx(1e8 * growth * -0.0025 / 360)


def assert_as_loaded(session, market, trades, rows, folder):
    book = qlaift.load(later_files(market, folder, session.asof, rows), trades)
    book.market.set_quotes(session.book.market.quotes)
    want = book.risk("trade")
    assert session.risk.npv == pytest.approx(want.npv, abs=1e-4)
    assert_ladders_agree(session.risk.delta, want.delta, 1e-9)
    assert session.book.risk("trade").trade_npv == pytest.approx(want.trade_npv, abs=1e-4)


@pytest.mark.filterwarnings("ignore:the fixing of", "ignore:.*trades.csv, line")
@pytest.mark.parametrize("name", ["eur-terms", "g3-xccy", "usd-sofr", "eur-options"])
def test_fixings_of_one_day_and_corrections_give_what_a_load_does(name, tmp_path, monkeypatch):
    market, trades = PORTFOLIOS / name / "market.toml", PORTFOLIOS / name / "trades.csv"
    session = LiveSession(qlaift.load(market, trades), "exact")
    monkeypatch.setattr(position, "SMALLEST_SEGMENT", 0)  # so that even these small books keep their tapes
    monkeypatch.setattr(position, "SEGMENT_RATIO", 0)
    known = list(csv.DictReader((market.parent / "fixings.csv").read_text().splitlines()))
    sent = []
    for index in dict.fromkeys(row["index"] for row in known):
        corrections = [row | {"rate": 1.02 * float(row["rate"])} for row in known if row["index"] == index]
        for rows in ([corrections[-1] | {"date": str(session.asof)}], corrections):
            quotes = {session.book.market.quote_ids[5]: float(session.book.market.quotes[5]) + 1e-5}
            assert not session.take([Tick("a line", quotes, fixings=rows)])
            sent += rows
            assert_as_loaded(session, market, trades, sent, tmp_path / str(len(sent)))


def test_a_fixing_leaves_a_large_book_its_tape_and_reaches_periods_that_look_back(tmp_path):
    market = PORTFOLIOS / "eur-1000" / "market.toml"
    trades = list(csv.DictReader((market.parent / "trades.csv").read_text().splitlines()))
    trades += [trade(f"L{day}", f"2026-12-{day}", lookback=5) for day in (21, 22, 23)]
    session = LiveSession(qlaift.load(market, trades), "exact")
    before = session.book
    (recorded,) = pricing_inputs(before).position.tapes
    npv = session.risk.npv
    rows = fixings("2026-12-15", ESTR=0.025, EURIBOR6M=0.024)
    assert not session.take([Tick("a line", fixings=[row]) for row in rows])
    assert pricing_inputs(session.book).position.tapes[0] is recorded
    assert before.risk().npv == pytest.approx(npv, abs=1e-6)
    assert not session.take([Tick("a line", add=[trade("new", "2026-12-17", index="EURIBOR6M")], remove=["L21"])])
    held = [row for row in trades if row["id"] != "L21"] + [trade("new", "2026-12-17", index="EURIBOR6M")]
    assert_as_loaded(session, market, held, rows, tmp_path / "later")


def test_a_fixing_that_ends_a_quote_takes_its_pillar_away(tmp_path):
    quotes = [quote("SIX", "swap", tenor, 0.024) for tenor in ("6M", "2Y", "10Y")]
    known = history("EURIBOR6M", ql.TARGET(), "2026-12-15", level=0.024)
    market = write_market(tmp_path / "desk", "2026-12-15", '[curves.SIX]\nindex = "EURIBOR6M"', quotes, known)
    trades = [trade(index="EURIBOR6M")]
    session = LiveSession(qlaift.load(market, trades), "exact")
    rows = fixings("2026-12-15", EURIBOR6M=0.0235)
    assert not session.take([Tick("a line", fixings=rows)])
    assert "SIX-swap-6M has expired" in session.warnings[0]
    assert_as_loaded(session, market, trades, rows, tmp_path / "later")


def test_an_inverted_fx_fixing_is_warned_of_until_it_is_corrected(tmp_path):
    session = LiveSession(qlaift.load(*few_trades("g3-xccy", tmp_path)), "exact")
    assert not session.take([Tick("a line", fixings=fixings("2026-12-15", GBPUSD=0.75))])
    assert "wrong way round" in " ".join(session.warnings)
    with pytest.warns(qlaift.QlaiftWarning, match="is changed to"):
        assert not session.take([Tick("a line", fixings=fixings("2026-12-15", GBPUSD=1.333))])
    assert "wrong way round" not in " ".join(session.warnings)
