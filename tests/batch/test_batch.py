import errno
import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet
import pytest
from desks import ASOF, TRADES, assert_ladders_agree, quote, small_market, trade, write_csv, write_market

import qlaift
from qlaift._batch import inputs, run
from qlaift._cli.main import main

MANY = 16_000  # seven chunks


def batch(*arguments):
    return main(["batch", *map(str, arguments)])


def results(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def wait_for(condition):
    deadline = time.monotonic() + 90
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return found


def started(stack, *arguments):
    process = stack.enter_context(
        subprocess.Popen(
            [sys.executable, "-m", *map(str, arguments)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
    )
    stack.callback(process.kill)
    return process


def parts(folder):
    return list(folder.glob(".qlaift-work/*.npz"))


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    """A large job's files, and its results from one process."""
    folder = tmp_path_factory.mktemp("large")
    rows = [
        trade(f"T{k}", np.datetime64("2027-01-04") + k % 900, "2036-06-16", book=k % 3, rate=0.02 + k * 1e-7)
        for k in range(MANY)
    ]
    files = small_market(folder), write_csv(folder / "trades.csv", rows)
    assert batch(*files, "--out", folder / "out", "--workers", 1) == 0
    return files, results(folder / "out")


@pytest.fixture
def small_chunks(monkeypatch):
    for module in (inputs, run):
        monkeypatch.setattr(module, "CHUNK_SIZE", 2)


@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_results_equal_the_books_and_bad_trades_are_rejected(kind, desk, tmp_path, small_chunks):
    more = [
        trade("bad", rate="x"),
        trade("T2"),
        trade("old", "2001-01-02", "2002-01-02"),
        trade("gap", "2020-01-02", float_frequency="term"),
        trade("=A1", book="xva"),
    ]
    out = tmp_path / "out"
    assert batch(*desk, write_csv(tmp_path / "more.csv", more), "--out", out, "--format", kind, "--workers", 1) == 3
    summary, rejects = json.loads((out / "summary.json").read_text()), pd.read_csv(out / "rejects.csv")
    book = qlaift.load(desk[0], [*TRADES, more[2], more[4]])
    risk, table = book.risk("trade"), getattr(pd, f"read_{kind}")(out / f"trades.{kind}")
    assert [summary[key] for key in ("partial", "rows", "priced", "rejected", "matured")] == [True, 8, 5, 3, 1]
    assert summary["npv"] == pytest.approx(risk.npv, abs=1e-6) and "trades" not in summary
    assert_ladders_agree([row["delta"] for row in summary["quotes"]], risk.delta, 1e-12)
    assert table["id"].tolist() == ["T1", "T2", "T3", "old", "'=A1" if kind == "csv" else "=A1"]
    assert_ladders_agree(table[list(risk.quote_ids)], risk.trade_delta, 1e-12)
    np.testing.assert_allclose(pd.read_csv(out / "books.csv")["npv"], book.risk("group").group_npv, atol=1e-6)
    assert rejects[["line", "id"]].values.tolist() == [[2, "bad"], [3, "T2"], [5, "gap"]]
    assert "trades.csv, line 3" in rejects["reason"][1] and "fixings are missing" in rejects["reason"][2]
    if kind == "parquet":
        assert pyarrow.parquet.read_schema(out / "trades.parquet").metadata[b"qlaift_format_version"] == b"1"


def test_a_later_chunk_settles_an_earlier_ones_dates(desk, tmp_path, small_chunks):
    rows = [trade(f"T{k}", start) for k, start in enumerate(["03/04/2027"] * 4 + ["25/04/2027"])]
    assert batch(desk[0], write_csv(desk[1], rows), "--out", tmp_path / "out", "--workers", 1) == 0
    assert json.loads((tmp_path / "out/summary.json").read_text())["npv"] == pytest.approx(
        qlaift.load(*desk, dates="dmy").risk().npv
    )


def test_chunks_in_different_currencies_are_not_added(tmp_path, small_chunks, capfd):
    market = write_market(
        tmp_path,
        ASOF,
        '[curves.E]\nindex = "ESTR"\n[curves.U]\nindex = "SOFR"',
        [quote(c, "ois", "7Y", 0.02) for c in "EU"],
    )
    trades = write_csv(tmp_path / "trades.csv", [trade("A"), trade("B"), trade("C", index="SOFR")])
    assert batch(market, trades, "--out", tmp_path / "out", "--workers", 1) == 2
    assert "cannot be added" in capfd.readouterr().err and not (tmp_path / "out/summary.json").exists()


def test_changed_inputs_are_noticed_and_other_files_are_kept(desk, tmp_path, capfd):
    (out := tmp_path / "out").mkdir()
    (out / "notes.txt").write_text("mine")
    assert batch(*desk, "--out", out) == 0
    first = results(out)
    assert batch(*desk, "--out", out) == 0 and results(out) == first
    write_csv(desk[1], TRADES[:2])
    assert batch(*desk, "--out", out, "--format", "csv") == 0 and "starts afresh" in capfd.readouterr().err
    assert set(results(out)) == {"notes.txt", "trades.csv", "books.csv", "rejects.csv", "summary.json", "manifest.json"}
    assert json.loads((out / "summary.json").read_text())["priced"] == 2
    (out / "books.csv").write_text("edited")
    before, own = results(out), desk[1].read_bytes()
    assert batch(*desk, "--out", out) == 2 and results(out) == before
    assert batch(*desk, "--out", tmp_path, "--format", "csv") == 2 and desk[1].read_bytes() == own


@pytest.mark.parametrize("call", ["fsync", "replace"])
def test_a_full_disk_at_any_write_loses_nothing(call, desk, tmp_path, small_chunks, monkeypatch):
    assert batch(*desk, "--out", tmp_path / "clean", "--workers", 1) == 0
    real, status, failures = getattr(os, call), 2, 0
    while status:
        out, calls = tmp_path / f"out{failures}", iter(range(99))
        assert batch(*desk, "--out", out, "--workers", 1, "--format", "csv") == 0

        def failing(*arguments, calls=calls, failures=failures):
            if next(calls) >= failures:
                raise OSError(errno.ENOSPC, "No space left on device")
            return real(*arguments)

        with monkeypatch.context() as patch:
            patch.setattr(os, call, failing)
            status = batch(*desk, "--out", out, "--workers", 1)
        if (out / "summary.json").exists():
            assert all((out / name).exists() for name in json.loads((out / "manifest.json").read_text())["outputs"])
        assert batch(*desk, "--out", out, "--workers", 1) == 0
        assert results(out) == results(tmp_path / "clean")
        failures += 1
    assert failures > 7


def test_a_killed_run_resumes_to_the_same_bytes(large, tmp_path, capfd):
    files, expected = large
    with ExitStack() as stack:
        process = started(stack, "qlaift", "batch", *files, "--out", tmp_path, "--workers", 1)
        wait_for(lambda: parts(tmp_path))
        process.send_signal(signal.SIGSTOP)
        assert batch(*files, "--out", tmp_path) == 2 and "another batch is writing" in capfd.readouterr().err
    assert not (tmp_path / "summary.json").exists()
    assert batch(*files, "--out", tmp_path, "--workers", 3) == 0
    assert "resuming" in capfd.readouterr().err and results(tmp_path) == expected


@pytest.mark.skipif(sys.platform != "linux", reason="finds the workers through /proc")
def test_a_killed_local_worker_loses_nothing(large, tmp_path):
    files, expected = large
    with ExitStack() as stack:
        process = started(stack, "qlaift", "batch", *files, "--out", tmp_path, "--workers", 2)
        wait_for(lambda: parts(tmp_path))
        children = [path.parent for path in Path("/proc").glob("[0-9]*/stat") if is_child(path, process.pid)]
        os.kill(
            next(int(child.name) for child in children if b"spawn_main" in (child / "cmdline").read_bytes()),
            signal.SIGKILL,
        )
        assert process.wait(120) == 0
    assert results(tmp_path) == expected


def is_child(stat, parent):
    try:
        return int(stat.read_text().rpartition(")")[2].split()[1]) == parent
    except OSError:
        return False


def test_dask_gives_the_same_bytes_although_a_worker_is_killed(large, tmp_path):
    from distributed import Client

    (files, expected), out = large, tmp_path / "out"
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address, loopback = (
        f"tcp://127.0.0.1:{port}",
        ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    )
    with ExitStack() as stack:
        started(stack, "dask", "scheduler", "--port", port, *loopback)
        options = ["--nthreads", 1, "--no-nanny", "--local-directory", tmp_path]
        workers = [started(stack, "dask", "worker", address, *loopback, *options) for _ in range(2)]
        with Client(address, timeout=90) as client:
            client.wait_for_workers(2, 90)
        process = started(stack, "qlaift", "batch", *files, "--out", out, "--scheduler", address)
        wait_for(lambda: parts(out))
        workers[0].kill()
        assert process.wait(120) == 0
    assert results(out) == expected
