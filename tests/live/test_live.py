import json
import signal
import subprocess
import sys
from contextlib import contextmanager

import pytest
from desks import PORTFOLIOS, QUOTES, assert_ladders_agree, trade, write_csv
from rich.console import Console

import qlaift
from qlaift._cli.main import main
from qlaift._live import ticks
from qlaift._live.session import Session
from qlaift._live.view import render


@contextmanager
def live(desk, *options):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-m", "qlaift", "live", *desk, *options], text=True, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def npv_after(desk, quotes):
    book = qlaift.load(*desk)
    book.market.set_quotes(quotes)
    return pytest.approx(book.risk().npv, abs=1e-5)


def test_every_tick_is_answered_and_a_bad_one_changes_nothing(desk, tmp_path, capfd):
    good = '"OIS-ois-5Y": 0.03'
    bad = ["not json", "[1]", '{"quote": {}}', '{"quotes": [1]}', "x" * 1_100_000]
    bad += [
        f'{{"quotes": {{{good}, {entry}}}}}'
        for entry in (
            '"nope": 0.01',
            '"OIS-ois-1Y": 2.1',
            '"OIS-ois-1Y": NaN',
            '"OIS-ois-1Y": null',
            '"OIS-ois-15Y": 0.3',
            good,
        )
    ]
    bad += [f'{{"quotes": {{{good}}}, "remove": ["T1"], "add": [{{"id": "half a trade"}}]}}']
    (tmp_path / "ticks").write_text(
        "\n".join(['{"quotes": {"OIS-ois-2Y": 0.023}}', *bad, "", '{"quotes": {"SIX-swap-7Y": "2.9%"}}'])
    )
    assert main(["live", *map(str, desk), "--ticks", str(tmp_path / "ticks"), "--format", "jsonl"]) == 0
    first, *errors, last = map(json.loads, capfd.readouterr().out.splitlines())
    assert [list(error) for error in errors] == [["error"]] * len(bad)
    assert all(error["error"].startswith(f"line {k}: ") for k, error in enumerate(errors, 2))
    assert first["npv"] == npv_after(desk, {"OIS-ois-2Y": 0.023})
    assert last["npv"] == npv_after(desk, {"OIS-ois-2Y": 0.023, "SIX-swap-7Y": 0.029})


def test_a_burst_is_merged_and_only_its_bad_ticks_are_lost(desk):
    session = Session(qlaift.load(*desk), "exact")
    burst = [
        {"OIS-ois-1Y": 0.03},
        {"OIS-ois-2Y": 0.024},
        {"OIS-ois-3Y": 0.02, "OIS-ois-15Y": 0.3},
        {"OIS-ois-1Y": 0.022},
    ]
    (error,) = session.take([ticks.Tick(f"tick {k}", quotes) for k, quotes in enumerate(burst)])
    assert str(error).startswith("tick 2: no curves fit")
    assert session.risk.npv == npv_after(desk, {"OIS-ois-1Y": 0.022, "OIS-ois-2Y": 0.024})


def test_a_slow_reader_gets_what_arrived_meanwhile_in_one_burst():
    import threading

    sent = threading.Event()

    def feed():
        yield from (ticks.Tick(str(k)) for k in range(50))
        sent.set()

    bursts = ticks.bursts(feed(), 5)
    first = next(bursts)
    sent.wait(5)
    rest = [burst for burst in bursts if burst]
    assert len(rest) <= 1
    assert [tick.place for burst in (first, *rest) for tick in burst] == list(map(str, range(50)))


def test_trades_come_and_go_without_moving_the_pnl(desk):
    session = Session(qlaift.load(*desk), "exact")
    opening = session.risk
    session.take([ticks.Tick("", add=[trade("new", rate=0.01)], remove=["T2"])])
    assert session.book.trade_ids == ("T1", "T3", "new") and session.risk.npv != opening.npv
    assert session.pnl == pytest.approx(0, abs=1e-6)
    session.take([ticks.Tick("", remove=["new", "T1", "T3"])])
    assert_ladders_agree(session.risk.delta, 0 * opening.delta)


def test_a_pipe_is_answered_line_by_line_and_may_close(desk):
    with live(desk, "--ticks", "-", "--format", "jsonl") as process:
        for rate in (0.02, 0.022):
            print(json.dumps({"quotes": {"OIS-ois-1Y": rate}}), file=process.stdin, flush=True)
            assert json.loads(process.stdout.readline())["npv"] == npv_after(desk, {"OIS-ois-1Y": rate})
        process.stdout.close()
        print('{"quotes": {}}', file=process.stdin, flush=True)
        assert (process.wait(30), process.stderr.read()) == (0, "")


@pytest.mark.parametrize("options", [["--format", "jsonl"], ["--ticks", "-"]])
def test_ctrl_c_ends_it_cleanly(options, desk):
    with live(desk, *options) as process:
        assert "npv" in process.stdout.readline().lower()
        process.send_signal(signal.SIGINT)
        process.stdout.read()
        assert process.wait(30) == 0
        assert ["simulated" in line for line in process.stderr] == [True] * ("-" not in options)


def test_a_watched_file(desk, tmp_path):
    with live(desk, "--watch", "--format", "jsonl") as process:
        assert json.loads(process.stdout.readline())["npv"] == npv_after(desk, {})
        for rows, key in ((QUOTES[:9], "error"), ([QUOTES[0] | {"quote": "2.2%"}, *QUOTES[1:]], "npv")):
            write_csv(tmp_path / "draft", rows).replace(tmp_path / "quotes.csv")
            assert key in (answer := json.loads(process.stdout.readline()))
        assert answer["npv"] == npv_after(desk, {"OIS-ois-1Y": 0.022})


def test_the_simulation_is_seeded(desk, capfd):
    def npvs(seed):
        main(["live", *map(str, desk), "--format", "jsonl", "--count", "5", "--interval", "0", "--seed", seed])
        return [json.loads(line)["npv"] for line in capfd.readouterr().out.splitlines()]

    assert len(set(npvs("1"))) == 5 and npvs("1") == npvs("1") != npvs("2")


@pytest.mark.parametrize(("width", "height", "label"), [(80, 24, "≤10Y"), (200, 50, "ESTR-10Y"), (60, 24, "≤10Y")])
def test_the_view_fits_the_screen(width, height, label):
    session = Session(qlaift.load(PORTFOLIOS / "eur-1000/market.toml", PORTFOLIOS / "eur-1000/trades.csv"), "exact")
    session.take([ticks.Tick("line 1", {"[bold]\x1b[2J" * 9: 0.01})])
    console = Console(width=width, height=height, color_system=None)
    with console.capture() as screen:
        console.print(render(session, width, height))
    text = screen.get()
    assert len(text.splitlines()) <= height and "\x1b" not in text
    assert all(
        word in text
        for word in ("21,806,016 EUR", "P&L", "worst miss", "quote age", "latency", "EUR3M", "█", label, "[bold]")
    )
