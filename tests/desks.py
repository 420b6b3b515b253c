"""Markets for the tests: the shipped ones, the shared ones, and small ones written on the spot."""

import csv
import datetime
from pathlib import Path

import numpy as np
import pytest
import QuantLib as ql

ROOT = Path(__file__).parent.parent
PORTFOLIOS = ROOT / "portfolios"
SHARED = ROOT.parent / "shared" / "desks"


def shared(name):
    if not SHARED.is_dir():
        pytest.skip("this desk holds other people's data, which the project does not ship")
    return SHARED / name


def write_csv(path, rows):
    """From dictionaries, whose keys need not agree."""
    with open(path, "w", newline="", encoding="utf-8") as stream:
        writer = csv.DictWriter(stream, list(dict.fromkeys(key for row in rows for key in row)))
        writer.writeheader()
        writer.writerows(rows)
    return path


def quote(curve, kind, tenor, value, **more):
    return {"id": f"{curve}-{kind}-{tenor}", "curve": curve, "type": kind, "tenor": tenor, "quote": value} | more


def trade(name="T1", start="2027-03-15", maturity="2032-03-15", index="ESTR", **more):
    row = {"id": name, "direction": "pay", "notional": 1e8, "start": start, "maturity": maturity, "index": index}
    return row | {"rate": 0.025} | more


def history(index, calendar, asof, days=500, level=0.02, today=False):
    """Synthetic fixings up to the day before `asof`."""
    last = ql.Date.from_date(datetime.date.fromisoformat(str(asof))) - (not today)
    return [
        {"index": index, "date": day.ISO(), "rate": round(level + 0.003 * np.sin(day.serialNumber() * 1.7), 6)}
        for day in calendar.businessDayList(last - days, last)
    ]


def write_market(folder, asof, curves, quotes, fixings=None, top=""):
    """`curves` is the TOML of the curves' tables."""
    folder.mkdir(exist_ok=True)
    write_csv(folder / "quotes.csv", quotes)
    if fixings:
        write_csv(folder / "fixings.csv", fixings)
    names = 'quotes = "quotes.csv"\n' + ('fixings = "fixings.csv"\n' if fixings else "")
    (folder / "market.toml").write_text(f"asof = {asof}\n{names}{top}\n{curves}", encoding="utf-8")
    return folder / "market.toml"


ASOF = "2026-12-15"
TWO_CURVES = '[curves.OIS]\nindex = "ESTR"\n{0}\n[curves.SIX]\nindex = "EURIBOR6M"\ndiscount = "OIS"\n{0}\n'
TENORS = {"1Y": 0.021, "2Y": 0.0226, "3Y": 0.0235, "5Y": 0.0252, "7Y": 0.0262, "10Y": 0.0275, "15Y": 0.0283}
QUOTES = [quote("OIS", "ois", tenor, rate) for tenor, rate in TENORS.items()]
QUOTES += [quote("SIX", "deposit", "6M", 0.023)]
QUOTES += [quote("SIX", "swap", tenor, round(rate + 0.0027, 6)) for tenor, rate in TENORS.items()]
TRADES = [
    trade("T1", book="rates"),
    trade("T2", "2025-08-12", "2034-08-12", "EURIBOR6M", direction="receive", notional=5e7, spread=0.001, book="xva"),
    trade("T3", "2026-02-03", "2029-05-03", notional=2.5e7, rate=0.0212, book="rates"),
]
BEST_FIT = 'interpolation = "log_cubic"\npillars = ["1Y", "4Y", "9Y", "16Y"]\nsmoothing = 0.05'


def small_market(folder, options="", asof=ASOF, quotes=QUOTES, top=""):
    fixings = history("ESTR", ql.TARGET(), asof) + history("EURIBOR6M", ql.TARGET(), asof, level=0.023)
    return write_market(folder, asof, TWO_CURVES.format(options), quotes, fixings, top)


def assert_ladders_agree(got, want, tolerance=1e-6):
    """Each row to `tolerance` of its largest entry."""
    got, want = np.atleast_2d(got), np.atleast_2d(want)
    scale = np.maximum(abs(want).max(axis=1, keepdims=True), 1.0)
    np.testing.assert_allclose(got / scale, want / scale, rtol=0, atol=tolerance)


def bumped(quotes, price, is_future=None, step=2e-6):
    """The ladder of `price()` by central differences in SimpleQuotes, with quotes along the last axis."""
    columns = []
    for k, each in enumerate(quotes):
        base, sides = each.value(), []
        for side in (step, -step):
            each.setValue(base + side * (-100 if is_future is not None and is_future[k] else 1))
            sides.append(np.array(price()))
        each.setValue(base)
        columns.append((sides[0] - sides[1]) / (2 * step) * 1e-4)
    return np.array(columns).T
