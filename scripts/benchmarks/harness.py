"""Timing, checking and reporting."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import QuantLib as ql

import qlaift
from benchmarks import peer
from qlaift._files.synthetic import desk_files

DESK = Path(__file__).parents[2] / "portfolios" / "eur-1000"
TICK_SIZE = 5e-5  # every quote moves independently by about half a basis point
missed: list[str] = []


def report(
    what: str, figure: str, ratio: float | None = None, least: float | None = None, most: float | None = None
) -> None:
    verdict = "" if ratio is None else f"{ratio:,.{0 if ratio >= 100 else 2}f}x"
    if ratio is not None and (least or most):
        is_met = (least or 0) <= ratio <= (most or np.inf)
        verdict += f" (target: at {'least' if least else 'most'} {least or most:,g}x{'' if is_met else '; MISSED'})"
        missed.extend([] if is_met else [what])
    print(f"  {what:<46}{figure:>24}  {verdict}".rstrip(), flush=True)


def agree(what: str, got: Any, want: Any, tolerance: float) -> None:
    """A wrong result has no time worth reporting."""
    error = np.abs(np.subtract(got, want)).max() / np.abs(want).max()
    if not error <= tolerance:
        sys.exit(f"{what} differs by {error:.1e}, more than {tolerance:.0e}; no time is reported.")


def timed(action: Callable[[], Any]) -> tuple[float, Any]:
    started = time.perf_counter()
    result = action()
    return time.perf_counter() - started, result


def milliseconds(times: Any) -> str:
    return f"{1e3 * np.median(times):,.{3 if np.median(times) < 0.01 else 0}f} ms"


def moved_quotes(base: Any, count: int, seed: int) -> Any:
    return base + np.random.default_rng(seed).normal(0, TICK_SIZE, (count, len(base)))


def ticks(book: qlaift.Book, markets: Any, by: Any = "book") -> tuple[list[float], qlaift.Risk]:
    """The time of each tick, and the last result."""
    times = []
    for quotes in markets:
        started = time.perf_counter()
        book.market.set_quotes(quotes)
        risk = book.risk(by)
        times.append(time.perf_counter() - started)
    return times, risk


def report_wear(what: str, worn: qlaift.Book, fresh: qlaift.Book, most: float) -> None:
    """Their ticks take turns, since the machine's own speed drifts by more than a target allows."""
    base = fresh.market.quotes
    turns = [[ticks(book, moved_quotes(base, 100, seed))[0] for book in (worn, fresh)] for seed in range(20)]
    old, new = np.median(turns, axis=(0, 2))
    report(f"{what} / freshly loaded", f"{milliseconds(old)} / {milliseconds(new)}", old / new, most=most)


def command(*arguments: Any) -> tuple[float, float]:
    """The seconds that a qlaift process takes, and the peak megabytes of it or any of its workers."""
    # A child's peak starts from that of its parent, so a small process stands between us.
    runner = (
        "import resource, subprocess, sys, time; started = time.perf_counter()\n"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)\n"
        "print(time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    run = subprocess.run(
        [sys.executable, "-c", runner, "qlaift", *map(os.fspath, arguments)], capture_output=True, text=True
    )
    if run.returncode:
        sys.exit(run.stderr)
    seconds, peak = map(float, run.stdout.split())
    return seconds, peak / (1e6 if sys.platform == "darwin" else 1e3)


@cache
def bump_loop() -> float:
    """The seconds that stock QuantLib takes for the reference desk's ladder: the unit of most targets."""
    stock = peer.Desk(ql, DESK, DESK / "trades.csv")
    quotes = [quote.value() for quote in stock.quotes]
    return float(np.median([timed(lambda: stock.bump(quotes))[0] for _ in range(3)]))


def resident_megabytes() -> float:
    """NaN where the system does not say."""
    status = Path("/proc/self/statm")
    return int(status.read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6 if status.exists() else np.nan


def synthetic_trades(scratch: Path, count: int) -> Path:
    if not (path := scratch / f"trades-{count}.csv").exists():
        path.write_text(desk_files(count)["trades.csv"])
    return path
