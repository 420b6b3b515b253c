"""The waits that a user notices: loading, a new fixing, validation, and the first answer in a small script."""

import json
import subprocess
import sys
from argparse import Namespace
from pathlib import Path

import numpy as np
import QuantLib as ql

import qlaift
from benchmarks import peer
from benchmarks.against_quantlib import FORWARD_BUMP_ERROR
from benchmarks.harness import DESK, agree, command, milliseconds, report, timed
from qlaift._live.session import LiveSession
from qlaift._live.ticks import parse_tick

TURNS, CALLS = 5, 5
SCRIPT_RUNS = 25
FILES = DESK / "market.toml", DESK / "trades.csv"


def _fixing_time() -> float:
    fixing = {"index": "EURIBOR6M", "date": "2026-12-15", "rate": 0.024}
    tick = parse_tick(json.dumps({"fixings": [fixing]}), "the benchmark")
    session = LiveSession(qlaift.load(*FILES), "exact")
    seconds, _ = timed(lambda: session.take([tick]))
    agree("the ticks accepted", session.accepted, 1, 0)
    return seconds


def waits(options: Namespace, scratch: Path) -> None:
    """Other jobs on 1,000 swaps, against one bump loop"""
    stock = peer.Desk(ql, DESK, DESK / "trades.csv")
    quotes = [quote.value() for quote in stock.quotes]
    loops, loads, fixings, validations = [], [], [], []
    for _ in range(TURNS):  # so that a busy moment of the machine hits all alike
        loops.append(timed(lambda: stock.bump(quotes))[0])
        loads += [timed(lambda: qlaift.load(*FILES).risk())[0] for _ in range(CALLS)]
        fixings += [_fixing_time() for _ in range(CALLS)]
        validations.append(command("validate", *FILES)[0])
    bumping = np.median(loops)
    report("QuantLib, one forward bump per quote", milliseconds(loops))
    report("load and the first risk", milliseconds(loads), bumping / np.median(loads), 75)
    report("a live tick that sets a fixing", milliseconds(fixings), bumping / np.median(fixings), 500)
    report(
        "qlaift validate, in bump loops", f"{np.median(validations):.1f} s", np.median(validations) / bumping, most=2
    )


def small_script(options: Namespace, scratch: Path) -> None:
    """Ten QuantLib swaps on 20 quotes, in bump loops of their own"""
    script = Path(__file__).with_name("small_script.py")
    runs = [json.loads(subprocess.check_output([sys.executable, "-P", script])) for _ in range(SCRIPT_RUNS)]
    agree("the ladder", runs[0]["delta"], runs[0]["bumped"], FORWARD_BUMP_ERROR)
    bumping, first, second = np.median([run["seconds"] for run in runs], axis=0)
    report("QuantLib, one forward bump per quote", milliseconds(bumping))
    report("importing qlaift, and the first answer", milliseconds(first), first / bumping, most=5)
    report("a second book", milliseconds(second), second / bumping, most=0.8)
