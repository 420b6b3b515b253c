"""Shares the bumps of a market from files with worker processes, on the cores that this process leaves idle.

Workers take the runs of bumps from the last one backwards, while this process goes forwards until it meets them. It
never waits for one. So if a worker dies, stalls or meets an error, this process simply gets to those runs itself.
"""

import os
import pickle
import sys
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, suppress
from queue import SimpleQueue
from threading import Thread

import numpy as np

from qlaift._api.source import Source
from qlaift._base.types import Floats
from qlaift._base.workers import Worker, local_cores
from qlaift._files.source import FileSource
from qlaift._rates.book.position import Position
from qlaift._rates.calibration.fit import Fit
from qlaift._validation.differences import Bump, BumpPlan, Differences, Outcome
from qlaift._validation.files import files_reference

# Work is counted in coupons that are repriced for a bump, and only roughly.
WORK_FOR_A_WORKER = 2_000_000  # about twice what starting one costs
WORK_OF_A_HELPERS_COUPON = 3
WORK_OF_A_VOLATILITY = 1000  # of each quote, in a market that strips or fits any
MOST_COUPONS = 1_000_000  # in all workers together, as each builds the whole book at up to 2 kB a coupon

Runs = Sequence[Sequence[Bump]]
Answer = tuple[Floats, Outcome]  # with the worker's NPVs before any bump


def one_blas_thread() -> AbstractContextManager[object]:
    """BLAS's threads gain nothing on our matrices, wait long for a core that a worker has, and change last digits."""
    from threadpoolctl import threadpool_limits

    limit: AbstractContextManager[object] = threadpool_limits(1, "blas")
    return limit


def answers(market_and_plan: bytes, runs: Runs) -> Iterator[Answer]:
    """A worker's side: builds the reference, and makes these runs on it."""
    fit, position, spec, failure, plan = pickle.loads(market_and_plan)
    with one_blas_thread(), files_reference(fit, position, spec, failure, confirms_fit=False) as reference:
        differences = Differences(reference, fit, plan)
        for run in runs:
            for outcome in differences.run(run):
                yield differences.npv, outcome


def _can_start_python() -> bool:
    """In a program that embeds or bundles Python, `sys.executable` may be that program."""
    return os.path.basename(sys.executable or "").lower().startswith("python") and not hasattr(sys, "frozen")


def _worker_count(fit: Fit, position: Position, runs: Runs) -> int:
    """How many workers the job is worth, on any machine."""
    quotes = fit.model.quotes
    coupons = max(len(position.coupons), 1)
    for_each_bump = coupons + WORK_OF_A_HELPERS_COUPON * len(quotes.coupons)
    if any(volatility.surface.solves for volatility in fit.model.volatilities):
        for_each_bump += WORK_OF_A_VOLATILITY * int(quotes.is_volatility.sum())
    work = for_each_bump * sum(map(len, runs))
    return min(len(runs) - 1, work // WORK_FOR_A_WORKER, MOST_COUPONS // coupons)


class SharedRuns:
    """Workers that bump in the background until they are closed. A small job has none, nor do the user's objects.

    `is_worth_sharing` depends on the job alone, even if this machine has no core for a worker.
    """

    def __init__(
        self, fit: Fit, position: Position, source: Source, failure: str | None, plan: BumpPlan, runs: Runs
    ) -> None:
        self._answers = SimpleQueue[Answer]()
        self._workers = ExitStack()
        self.is_worth_sharing = False
        if isinstance(source, FileSource) and (wanted := _worker_count(fit, position, runs)):
            self.is_worth_sharing = True
            if (count := min(wanted, local_cores() - 1)) and _can_start_python():
                # Pickled here, or else the threads would read these objects while this one uses them.
                self._start(count, pickle.dumps((fit, position, source.spec, failure, plan)), runs)

    def _start(self, count: int, market_and_plan: bytes, runs: Runs) -> None:
        with ExitStack() as started:
            with suppress(OSError, RuntimeError):  # the system may refuse another process or thread
                for number in range(count):
                    worker = started.enter_context(closing(Worker(__name__)))
                    thread = Thread(target=self._listen, args=(worker, market_and_plan, runs[::-1][number::count]))
                    thread.daemon = True
                    thread.start()
                    started.callback(thread.join)
                    started.callback(worker.kill)  # which frees the thread
            self._workers = started.pop_all()

    def _listen(self, worker: Worker, market_and_plan: bytes, runs: Runs) -> None:
        with suppress(Exception):  # if it is the market's fault, this process will meet it too
            worker.send(market_and_plan, runs)
            while True:
                self._answers.put(worker.receive())

    def arrived(self, npv: Floats) -> Iterator[Outcome]:
        """The outcomes that have come since the last call, from workers whose NPVs equal `npv` to the last digit.

        A worker prices otherwise if the user has changed QuantLib in this process, as by adding a holiday.
        """
        while not self._answers.empty():
            their_npv, outcome = self._answers.get()
            if np.array_equal(their_npv, npv):
                yield outcome

    def close(self) -> None:
        self._workers.close()
