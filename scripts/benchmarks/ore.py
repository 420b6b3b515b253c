"""A whole process that gives every trade's ladder, against that of the Open Source Risk Engine."""

import csv
import resource
import subprocess
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

import qlaift
from benchmarks.against_quantlib import FORWARD_BUMP_ERROR
from benchmarks.harness import DESK, agree, milliseconds, report
from benchmarks.ore_inputs import write_inputs

ROUNDS = 5
RUN_ORE = "import ORE, sys; inputs = ORE.Parameters(); inputs.fromFile(sys.argv[1]); ORE.OREApp(inputs, False).run()"


def _processor_seconds(*arguments: Any) -> float:
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run(arguments, check=True, stdout=subprocess.DEVNULL)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def _check(reports: Path, quote_ids: dict[str, str]) -> None:
    risk = qlaift.load(DESK / "market.toml", DESK / "trades.csv").risk("trade")
    npvs, deltas = (
        list(csv.DictReader((reports / name).read_text().splitlines())) for name in ("npv.csv", "parsensitivity.csv")
    )
    agree("ORE's NPVs", [float(row["NPV"]) for row in npvs], risk.trade_npv, 1e-7)
    rows = {name: number for number, name in enumerate(risk.trade_ids)}
    ladders = np.zeros(risk.trade_delta.shape)
    for row in deltas:
        ladders[rows[row["#TradeId"]], risk.quote_ids.index(quote_ids[row["Factor_1"]])] = float(row["Delta"])
    agree("ORE's ladders", ladders, risk.trade_delta, FORWARD_BUMP_ERROR)


def ore(options: Namespace, scratch: Path) -> None:
    """From files to the ladders of 1,000 swaps, in processor time; ORE writes more reports than qlaift does"""
    if not options.ore:
        report("left out, as --ore is not given", "")
        return
    quote_ids = write_inputs(DESK, folder := scratch / "ore")
    ours = (
        "qlaift",
        "risk",
        DESK / "market.toml",
        DESK / "trades.csv",
        "--by",
        "trade",
        "--out",
        scratch / "ladders.csv",
    )
    commands = (options.ore, "-c", RUN_ORE, folder / "ore.xml"), ours
    theirs, own = np.median([[_processor_seconds(*each) for each in commands] for _ in range(ROUNDS)], axis=0)
    _check(folder / "out", quote_ids)
    report("ORE, by bumps and a par conversion", milliseconds(theirs))
    report("qlaift risk --by trade", milliseconds(own), theirs / own, 20)
