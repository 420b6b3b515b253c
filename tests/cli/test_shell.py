"""The program among pipes, redirections and wildcards, where Windows differs from other systems."""

import json
import os
import subprocess
import sys

import pytest
from desks import TRADES, trade, write_csv

from qlaift._cli.main import main

QLAIFT = [sys.executable, "-m", "qlaift"]


@pytest.mark.parametrize("kind", ["csv", "json"])
def test_redirected_output_has_the_bytes_of_out(kind, desk, tmp_path):
    desk[1].write_bytes(write_csv(desk[1], [trade("NAME")]).read_bytes().replace(b"NAME", "Zürich 東京".encode()))
    arguments = ["risk", *map(str, desk), "--by", "trade", "--format", kind]
    assert main([*arguments, "--out", str(tmp_path / "out")]) == 0
    piped = subprocess.run([*QLAIFT, *arguments], capture_output=True, check=True).stdout
    assert piped == (tmp_path / "out").read_bytes()


@pytest.mark.parametrize("command", ["risk", "live --format jsonl --interval 0", "live --interval 0"])
def test_a_closed_pipe_ends_a_command_quietly(command, desk):
    name, *options = command.split()
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as pipe:
        done = subprocess.run([*QLAIFT, name, *desk, *options], stdout=pipe, stderr=subprocess.PIPE, timeout=90)
    assert done.returncode == 0 and b"error" not in done.stderr.lower()


def test_a_batch_whose_reader_has_gone_finishes_and_keeps_its_status(desk, tmp_path):
    trades = write_csv(tmp_path / "faulty.csv", [*TRADES, trade("odd", index="NONE")])
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as pipe:
        command = [*QLAIFT, "batch", desk[0], trades, "--out", tmp_path / "night", "--format", "csv"]
        done = subprocess.run(command, stdout=pipe, stderr=pipe, timeout=90)
    assert done.returncode == 3
    assert json.loads((tmp_path / "night" / "summary.json").read_text())["priced"] == len(TRADES)


def test_the_program_runs_with_a_standard_output_that_is_no_file():
    program = (
        "import atexit, io, runpy, sys; sys.stdout = io.StringIO(); sys.argv[1:] = ['--version']\n"
        "atexit.register(lambda: print(sys.stdout.getvalue(), file=sys.__stdout__))\n"
        "runpy.run_module('qlaift', run_name='__main__')"
    )
    assert subprocess.check_output([sys.executable, "-c", program]).startswith(b"qlaift ")


def test_wildcards_are_expanded(desk, tmp_path, capfd):
    (folder := tmp_path / "books [1]").mkdir()
    write_csv(folder / "b.csv", TRADES[1:])
    write_csv(folder / "a.csv", TRADES[:1])
    (folder / "~$a.csv").write_text("Excel's mark")
    market, out = str(desk[0]), tmp_path / "out"
    assert main(["batch", market, str(folder / "*.csv"), "--out", str(out)]) == 0
    inputs = json.loads((out / "manifest.json").read_text())["inputs"]
    assert [file["path"] for file in inputs[-2:]] == [str(folder / "a.csv"), str(folder / "b.csv")]
    assert main(["risk", market, str(folder / "a.*")]) == 0
    assert main(["risk", market, str(folder / "?.csv")]) == 2 and "one file is wanted" in capfd.readouterr().err
    assert main(["batch", market, str(folder / "*.xlsx"), "--out", str(out)]) == 2
    assert "*.xlsx: no such file" in capfd.readouterr().err
