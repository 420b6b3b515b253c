"""Any bytes give a result or a QlaiftError."""

import contextlib
import os

import numpy as np
import pandas as pd
import pytest
from desks import BEST_FIT, QUOTES, TRADES, quote, small_market, trade, write_csv
from hypothesis import given, settings
from hypothesis import strategies as st

import qlaift
from qlaift._live.session import Session
from qlaift._live.ticks import parse_tick

pytestmark = pytest.mark.filterwarnings("ignore::qlaift.QlaiftWarning")
FUZZ = settings(max_examples=int(os.environ.get("QLAIFT_FUZZ", "120")), deadline=None, derandomize=True, database=None)
TOKENS = [
    *(bytes([byte]) for byte in b'",;\t\r\n\0\xff%.-/=[]{}#|0 '),
    b"",
    b"1e308",
    b"nan",
    b"inf",
    b"9999",
    b"1901-01-01",
    b"2199-12-31",
    b"199Y",
    b"1D",
    b"0M",
    b"1W",
    b"term",
    b"fra",
    b"basis",
    b"future",
    b"ESTR",
    b"true",
    b"-0.49",
    b"0.49",
    b"1e-320",
    b"30",
    "٣".encode(),
    "²".encode(),
    b"[[",
    b"2026-12-15",
    b"2026-12-16",
    b"1901-01",
    b"x" * 300,
]
EDITS = st.lists(
    st.tuples(st.integers(0, 10**6), st.sampled_from([0, 1, 3, None]), st.sampled_from(TOKENS) | st.binary(max_size=4)),
    min_size=1,
    max_size=3,
)
TICK = b'{"quotes": {"OIS-ois-1Y": 0.021, "OIS-ois-2Y": "2.2%"}, '
TICK += b'"remove": ["T1"], "add": [{"id": 7, "rate": 0.02, "index": "ESTR"}]}'


def edited(content, edits):
    """A length of None replaces a whole cell or value."""
    for place, length, token in edits:
        start = end = place % (len(content) + 1)
        while length is None and content[start - 1 : start] not in b',\n" ':
            start -= 1
        while length is None and content[end : end + 1] not in b',\r\n"':
            end += 1
        content = content[:start] + token + content[end + (length or 0) :]
    return content


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fuzz")
    more = [quote("OIS", "future", "2027-03", 97.9, convexity="1bp"), quote("SIX", "fra", "3x9", 0.024, weight=2)]
    more += [quote("SIX", "basis", "4Y", 0.002, other_index="ESTR"), quote("OIS", "ois", "2027-02-10/2027-03-24", 0.02)]
    small_market(
        folder,
        BEST_FIT,
        quotes=QUOTES + more,
        top='currency = "EUR"\n[fx]\nEURUSD = 1.08\n[indexes.ESTR]\nspot_lag = 1\ncalendar = "TARGET"',
    )
    terms = {
        "lookback": 2,
        "lockout": 1,
        "fixed_frequency": "6M",
        "float_frequency": "3M",
        "stub": "back",
        "amortisation": "2029-03-15=40m",
    }
    write_csv(
        folder / "trades.csv",
        [*TRADES, trade("T4", **terms), trade("T5", "2027-03-17", "2027-09-17", "EURIBOR6M", type="fra")],
    )
    write_csv(
        folder / "scenarios.csv",
        [{"scenario": "a", "type": "twist", "target": "OIS", "shift": "1bp", "long_shift": 0.001, "long": "9Y"}],
    )
    frame = pd.read_csv(folder / "trades.csv")
    frame.to_excel(folder / "trades.xlsx")
    frame.to_parquet(folder / "trades.parquet")
    return folder


def survives(folder, name, content):
    original = (folder / name).read_bytes()
    (folder / name).write_bytes(content)
    try:
        with contextlib.suppress(qlaift.QlaiftError):
            book = qlaift.load(folder / "market.toml", folder / (name if name.startswith("trades") else "trades.csv"))
            return (
                np.isfinite(book.risk("trade").trade_delta).all()
                and np.isfinite(book.scenarios(folder / "scenarios.csv")["pnl"]).all()
            )
        return True
    finally:
        (folder / name).write_bytes(original)


NAMES = ["market.toml", "quotes.csv", "fixings.csv", "trades.csv", "scenarios.csv", "trades.xlsx", "trades.parquet"]


def test_the_files_are_sound_before_they_are_damaged(folder):
    for name in ("trades.csv", "trades.xlsx", "trades.parquet"):
        assert len(qlaift.load(folder / "market.toml", folder / name).scenarios(folder / "scenarios.csv")) == 1


@pytest.mark.parametrize("name", NAMES)
@FUZZ
@given(edits=EDITS)
def test_damaged_files(folder, name, edits):
    assert survives(folder, name, edited((folder / name).read_bytes(), edits))


@FUZZ
@given(
    name=st.sampled_from(NAMES),
    head=st.sampled_from([b"", b"PK\3\4", b"PAR1", b"\xff\xfe"]),
    content=st.binary(max_size=200),
)
def test_any_bytes(folder, name, head, content):
    assert survives(folder, name, head + content)


@FUZZ
@given(edits=EDITS)
def test_damaged_ticks(folder, edits):
    session = Session(qlaift.load(folder / "market.toml", TRADES), "exact")
    session.take([parse_tick(edited(TICK, edits).decode(errors="replace"), "line 1")])
    assert session.accepted + session.rejected == 1
