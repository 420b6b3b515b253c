import csv
import io
import json
import subprocess
import sys

import openpyxl
import pytest
from desks import QUOTES, TRADES, small_market, trade, write_csv

import qlaift
from qlaift._cli.main import main


@pytest.fixture
def run(capfd):
    def run(*arguments):
        status = main(list(map(str, arguments)))
        return status, *capfd.readouterr()

    return run


def test_json_has_the_promised_form_at_full_precision(run, desk):
    status, out, err = run("risk", *desk, "--by", "trade", "--format", "json")
    result, risk = json.loads(out), qlaift.load(*desk).risk("trade")
    assert (status, err, result["asof"], result["currency"], result["npv"]) == (0, "", "2026-12-15", "EUR", risk.npv)
    assert result["quotes"][0] == {
        "id": "OIS-ois-1Y",
        "curve": "OIS",
        "quote": 0.021,
        "fitted": pytest.approx(0.021),
        "delta": risk.delta[0],
    }
    assert result["trades"][1] == {"id": "T2", "npv": risk.trade_npv[1], "delta": risk.trade_delta[1].tolist()}
    assert "trades" not in json.loads(run("risk", *desk, "--format", "json")[1])


@pytest.mark.parametrize(
    "command",
    [
        "curves",
        "curves --jacobian",
        "risk",
        "risk --by group",
        "gamma",
        "zero-risk",
        "trades",
        "cash-flows",
        "hedge",
        "hedge --quotes OIS-ois-5Y",
        "scenarios",
        "explain",
    ],
)
def test_every_measure_comes_in_every_format(command, run, desk, tmp_path):
    name, *options = command.split()
    more = {
        "scenarios": write_csv(tmp_path / "s.csv", [{"scenario": "up", "type": "parallel", "shift": "1bp"}]),
        "explain": desk[0],
    }
    arguments = [name, *desk[: 1 if name == "curves" else 2], *([more[name]] if name in more else []), *options]
    assert len(run(*arguments)[1].splitlines()) > 3
    assert json.loads(run(*arguments, "--format", "json")[1])["format_version"] == 1
    rows = list(csv.reader(io.StringIO(run(*arguments, "--format", "csv")[1])))
    assert run(*arguments, "--out", tmp_path / "out.xlsx")[:2] == (0, "")
    assert [row[0] for row in openpyxl.load_workbook(tmp_path / "out.xlsx").worksheets[0].values] == [
        row[0] for row in rows
    ]


def test_users_text_stays_text(run, tmp_path):
    market = small_market(tmp_path, quotes=[QUOTES[0] | {"id": "@SUM(A1)"}, *QUOTES[1:]])
    files = market, write_csv(tmp_path / "trades.csv", [trade("=1+1\x1b[2J", direction="receive")]), "--by", "trade"
    header, row = csv.reader(io.StringIO(run("risk", *files, "--format", "csv")[1]))
    assert (header[2], row[0]) == ("'@SUM(A1)", "'=1+1\\x1b[2J") and float(row[1]) < 0
    run("risk", *files, "--out", tmp_path / "out.xlsx")
    assert openpyxl.load_workbook(tmp_path / "out.xlsx").worksheets[0]["A2"].data_type == "s"
    assert "\x1b" not in run("risk", *files)[1]
    assert "\x1b" not in run("risk", market, write_csv(tmp_path / "trades.csv", [trade("\x1b[2J", rate="")]))[2]


@pytest.mark.parametrize(
    ("options", "quotes", "trades", "cause", "remedy"),
    [
        ("", QUOTES, None, "trades.csv: no such file", "Check the path"),
        ("", QUOTES, [trade(index="LIBOR")], "unknown index 'LIBOR'", "Use one of: ESTR"),
        (
            "",
            QUOTES,
            [trade(start="2024-03-15", float_frequency="term")],
            "ESTR on 2024-03-15 to 2025-07-31",
            "Add rows",
        ),
        (
            'pillars = ["5Y", "16Y", "30Y"]',
            QUOTES,
            TRADES,
            "no quote determines the pillars OIS 2056-12-15",
            "remove pillars",
        ),
        ("", [*QUOTES[:6], *QUOTES[7:], QUOTES[6] | {"quote": 0.4}], TRADES, "no curves fit", "Check those quotes"),
    ],
)
def test_bad_input_gives_cause_remedy_and_no_numbers(options, quotes, trades, cause, remedy, run, tmp_path):
    market = small_market(tmp_path, options, quotes=quotes)
    status, out, err = run(
        "risk", market, write_csv(tmp_path / "trades.csv", trades) if trades else tmp_path / "trades.csv"
    )
    assert (status, out) == (2, "")
    assert cause in err and remedy in err and "Traceback" not in err


def test_an_output_never_replaces_an_input(run, desk, tmp_path):
    before = desk[1].read_bytes()
    assert run("risk", *desk, "--out", desk[1])[0] == run("risk", *desk, "--out", tmp_path / "no" / "x.csv")[0] == 2
    assert run("demo", "--save", tmp_path)[0] == 2
    assert desk[1].read_bytes() == before


def test_the_demo_is_seeded_and_confirms_itself(run, tmp_path):
    status, out, _ = run("demo", "--trades", 30, "--save", tmp_path)
    assert status == 0 and "Best fit" in out and "Validation PASSED" in out
    assert len(out.splitlines()) < 24
    assert out.splitlines()[1] == run("risk", tmp_path / "market.toml", tmp_path / "trades.csv")[1].splitlines()[0]
    assert "Exact fit" in run("risk", tmp_path / "exact.toml", tmp_path / "trades.csv")[1]
    assert run("demo", "--trades", 30, "--save", tmp_path)[0] == 0


def test_start_up_imports_nothing_heavy(desk):
    program = "import sys; from qlaift._cli.main import main; main(sys.argv[1:]); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", program, "risk", *desk], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "qlaift._tape" in loaded
    assert not {"scipy", "pandas", "matplotlib", "rich", "pyarrow", "jinja2", "distributed", "numpy.ma"} & set(loaded)
    unused = ("qlaift._rates.volatility", "qlaift._measures.hedging", "qlaift._measures.theta", "qlaift._validation")
    assert not [name for name in loaded if name.startswith(unused)]


def test_a_closed_standard_output_does_not_fail_a_command(desk, tmp_path):
    command = [sys.executable, "-m", "qlaift", "risk", *desk, "--out", tmp_path / "risk.json"]
    assert subprocess.run(["sh", "-c", '"$@" >&-', "sh", *command]).returncode == 0
    assert json.loads((tmp_path / "risk.json").read_text())["npv"] == pytest.approx(qlaift.load(*desk).risk().npv)
