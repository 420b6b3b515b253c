"""Workers change nothing in the report, whatever becomes of them, and none outlives the validation."""

import subprocess
import sys
import threading

import numpy as np
import pytest
import QuantLib as ql
from desks import BEST_FIT, QUOTES, TRADES, quote, small_market, write_csv
from option_markets import OPTIONS, load_options

import qlaift
from qlaift._api.book import pricing_inputs
from qlaift._base import workers
from qlaift._base.storage import as_json
from qlaift._base.workers import Worker, WorkerDied
from qlaift._validation import run, sharing
from qlaift._validation.differences import Differences
from qlaift._validation.files import files_reference
from qlaift._validation.measures.run import MeasureChecks

DOLLARS = '[curves.USD]\nindex = "SOFR"\n[curves.LINK]\ncurrency = "EUR"\ncollateral = "USD"\n'
DOLLAR_QUOTES = [
    quote("USD", "ois", "9Y", 0.04),
    {"id": "EURUSD", "type": "fx_spot", "quote": 1.16},
    quote("LINK", "fx_swap", "ON", 0.6),
    quote("LINK", "fx_swap", "TN", 0.6),
    quote("LINK", "fx_swap", "6M", 109.0),
    quote("LINK", "xccy", "15Y", -0.001, spread_on="ESTR", other_index="SOFR", reset="USD"),
]
MARKETS = {
    "bootstrap": {},
    "splines": {"options": 'interpolation = "log_cubic"'},
    "best fit": {"options": BEST_FIT},
    "turn": {"quotes": [*QUOTES, quote("OIS", "turn", "2027-12-31", 0.004)]},
    "cross-currency": {"top": 'currency = "USD"\n' + DOLLARS, "quotes": QUOTES + DOLLAR_QUOTES},
}


def load(folder, kind="bootstrap"):
    if kind == "options":
        return load_options(folder, trades=OPTIONS[:3])
    return qlaift.load(small_market(folder, **MARKETS[kind]), write_csv(folder / "trades.csv", TRADES))


def report(book):
    return as_json(run.report_of(qlaift.validate(book)))


class Watch:
    """Gives every job a worker, which has answered in full or died before this process makes a bump."""

    def __init__(self, monkeypatch):
        self.processes = []
        self.own_bumps = 0
        self.on_start = lambda process: None
        self._expected = self._received = 0
        self._has_ended = threading.Event()
        watch, difference = self, Differences._difference

        class Watched(Worker):
            def __init__(self, module):
                super().__init__(module)
                watch.processes.append(self._process)
                watch.on_start(self._process)

            def send(self, market_and_plan, runs):
                watch._expected = sum(map(len, runs))
                watch._noting_death(super().send, market_and_plan, runs)

            def receive(self):
                if watch._received == watch._expected:
                    watch._has_ended.set()
                watch._received += 1
                return watch._noting_death(super().receive)

        def counted(*arguments):
            self.own_bumps += 1
            return difference(*arguments)

        monkeypatch.setattr(Differences, "_difference", counted)
        monkeypatch.setattr(sharing, "Worker", Watched)
        monkeypatch.setattr(sharing, "WORK_FOR_A_WORKER", 1)
        monkeypatch.setattr(sharing, "local_cores", lambda: 2)
        monkeypatch.setattr(run, "check_measures", self._wait)

    def _noting_death(self, action, *arguments):
        try:
            return action(*arguments)
        except WorkerDied:
            self._has_ended.set()
            raise

    def _wait(self, book):
        assert not self.processes or self._has_ended.wait(120)
        return no_measures(book)

    def has_left_nothing(self):
        return self.processes and all(process.poll() is not None for process in self.processes)


def no_measures(book):
    return MeasureChecks([], None, [])


@pytest.fixture(autouse=True)
def without_the_measures(monkeypatch):
    monkeypatch.setattr(run, "check_measures", no_measures)


@pytest.mark.parametrize("kind", [*MARKETS, "options"])
def test_no_digit_after_a_restart_depends_on_earlier_bumps(kind, tmp_path):
    fit, position, source, _ = pricing_inputs(load(tmp_path, kind))
    small, large = np.random.default_rng(0).uniform(-1, 1, (2, len(fit.rates))) * [[1e-5], [1e-4]]
    with files_reference(fit, position, source.spec, None) as reference:
        reference.restart()
        first = reference.prices(fit.rates + small)
        reference.prices(fit.rates + large)
        reference.restart()
        np.testing.assert_array_equal(reference.prices(fit.rates + small), first)


@pytest.mark.parametrize("kind", ["bootstrap", "best fit"])
def test_a_workers_bumps_give_the_same_report(kind, tmp_path, monkeypatch):
    book = load(tmp_path, kind)
    alone = report(book)
    watch = Watch(monkeypatch)
    assert report(book) == alone
    assert watch.own_bumps == 1 and watch.has_left_nothing()


def test_this_process_does_the_work_of_a_worker_that_dies(tmp_path, monkeypatch):
    book = load(tmp_path)
    alone = report(book)
    watch = Watch(monkeypatch)
    watch.on_start = subprocess.Popen.kill
    assert report(book) == alone
    assert watch.has_left_nothing()


def test_a_worker_that_lacks_the_users_holiday_is_not_believed(tmp_path, monkeypatch):
    ql.TARGET().addHoliday(ql.Date(15, 3, 2029))
    try:
        book = load(tmp_path)
        alone = report(book)
        watch = Watch(monkeypatch)
        assert report(book) == alone
    finally:
        ql.TARGET().resetAddedAndRemovedHolidays()
    assert watch.own_bumps > len(QUOTES) and watch.has_left_nothing()


def test_ctrl_c_leaves_no_worker(tmp_path, monkeypatch):
    def interrupted(book):
        raise KeyboardInterrupt

    watch = Watch(monkeypatch)
    monkeypatch.setattr(run, "check_measures", interrupted)
    with pytest.raises(KeyboardInterrupt):
        report(load(tmp_path))
    assert watch.has_left_nothing()


@pytest.mark.parametrize(
    ("owner", "name", "value"),
    [
        (sharing, "WORK_FOR_A_WORKER", sharing.WORK_FOR_A_WORKER),
        (sharing, "MOST_COUPONS", 10),
        (sharing, "local_cores", lambda: 1),
        (sys, "executable", "EXCEL.EXE"),
        (sys, "executable", "/nowhere/python"),
    ],
    ids=["a small job", "a huge book", "one core", "an embedded Python", "a Python that does not start"],
)
def test_validation_does_without_workers(owner, name, value, tmp_path, monkeypatch):
    watch = Watch(monkeypatch)
    monkeypatch.setattr(owner, name, value)
    assert qlaift.validate(load(tmp_path)).passed
    assert not watch.processes


@pytest.mark.parametrize(("quota", "cores"), [("50000 100000", 1), ("250000 100000", 3), ("max 100000", 8), (None, 8)])
def test_the_cores_are_those_of_the_affinity_within_a_containers_quota(quota, cores, tmp_path, monkeypatch):
    monkeypatch.setattr("os.sched_getaffinity", lambda process: set(range(8)), raising=False)
    monkeypatch.setattr(workers, "CPU_QUOTA", path := tmp_path / "cpu.max")
    if quota:
        path.write_text(quota + "\n")
    assert workers.local_cores() == cores
