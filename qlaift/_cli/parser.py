"""The commands and their options. Nothing heavy is imported here, so help is instant."""

import argparse
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from qlaift._version import VERSION

EPILOG = (
    "Exit status: 0 done; 1 validation failed; 2 bad input, no fit, or with --strict a warning; 3 a batch rejected "
    "some trades."
)


def _between(kind: Callable[[str], Any], low: float, high: float) -> Callable[[str], Any]:
    """An argparse type for a number of this kind from `low` to `high`."""

    def number(text: str) -> Any:
        value = kind(text)
        if not low <= value <= high:
            raise argparse.ArgumentTypeError(f"{text} is not between {low:,} and {high:,}")
        return value

    return number


def _share(text: str) -> float:
    """An argparse type for a share such as 1% or 0.01. A bare 1 could mean 1% or all, so it is refused."""
    with suppress(ValueError):
        share = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
        if 0 <= share < 1 or (share == 1 and text.endswith("%")):
            return share
    raise argparse.ArgumentTypeError(f"{text} is no share. Write it like 1% or 0.01")


def _add_read_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("what a file may leave ambiguous")
    group.add_argument("--dates", choices=["dmy", "mdy"], help="the order in dates such as 03/04/2027")
    group.add_argument("--decimal", choices=["point", "comma"], help="the decimal mark in numbers such as 1,000")
    group.add_argument("--encoding", help="the code page of files that are not Unicode (default: cp1252)")
    group.add_argument("--sheet", help="the sheet to read where a workbook has several that fit")
    group.add_argument(
        "--columns", metavar="FILE", help="a layout file, which maps a table's titles, words and units to qlaift's"
    )
    group.add_argument("--party", help="our side of FpML trades: a party's partyId, partyName or id")
    group.add_argument("--allow-large-rates", action="store_true", help="accept bare rates above 0.5")


def _add_output(
    parser: argparse.ArgumentParser,
    formats: tuple[str, ...] = ("table", "json", "csv"),
    more: tuple[str, ...] = ("xlsx",),
) -> None:
    parser.add_argument(
        "--format", choices=formats, help="the form of the result (default: table, or what --out's ending says)"
    )
    *endings, last = (f".{name}" for name in (*formats[1:], *more))
    parser.add_argument(
        "--out", metavar="FILE", help=f"write here instead of standard output: {', '.join(endings)} or {last}"
    )


def _add_adjoint(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--adjoint",
        choices=["exact", "pseudo-inverse"],
        default="exact",
        help="how a best fit is differentiated; pseudo-inverse is an approximation (default: exact)",
    )


def _add_confidence(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--confidence", type=float, default=0.99, help="the confidence of VaR and expected shortfall (default: 0.99)"
    )


def _add_levels(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--levels", action="store_true", help="the history holds levels: take their daily changes")


def _add_live(parser: argparse.ArgumentParser) -> None:
    feed = parser.add_mutually_exclusive_group()
    feed.add_argument(
        "--ticks", metavar="FILE", help='JSON lines like {"quotes": {"6M-10Y": 0.0271}}; - for standard input'
    )
    feed.add_argument(
        "--watch", metavar="FILE", nargs="?", const="", help="a quotes file to follow (default: the market's)"
    )
    parser.add_argument("--follow", action="store_true", help="at the end of --ticks, wait for more or a new writer")
    parser.add_argument(
        "--max-move",
        metavar="BP",
        type=_between(float, 0, 1_000_000),
        help="reject a tick that moves one quote by more; for an FX spot, 100 is 1%% of its level",
    )
    parser.add_argument(
        "--format", choices=["table", "jsonl"], default="table", help="jsonl answers every tick with one line"
    )
    parser.add_argument(
        "--by", choices=["book", "group"], default="book", help="group splits the risk by the trades' book column"
    )
    parser.add_argument("--merge", action="store_true", help="with jsonl on a live feed, answer a burst of ticks once")
    parser.add_argument(
        "--stale",
        metavar="SECONDS",
        type=_between(float, 0, 1_000_000),
        default=60,
        help="the screen marks a quote that is older (default: 60)",
    )
    parser.add_argument("--count", type=_between(int, 0, 10**12), help="stop after this many ticks")
    parser.add_argument(
        "--seed", type=_between(int, 0, 2**63), default=0, help="the seed of the simulation (default: 0)"
    )
    parser.add_argument(
        "--interval",
        type=_between(float, 0, 3600),
        default=0.05,
        help="seconds between simulated ticks (default: 0.05)",
    )
    _add_adjoint(parser)


def _add_batch(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("trades", metavar="TRADES", nargs="+", help="tables of trades, or FpML files, folders or zips")
    parser.add_argument(
        "--out", metavar="DIR", required=True, help="the folder for the results; run again with the same one to resume"
    )
    parser.add_argument(
        "--format",
        choices=["parquet", "csv"],
        help="the form of the file of trades (default: parquet if pyarrow is installed)",
    )
    parser.add_argument("--scenarios", metavar="FILE", help="also each book's P&L in these scenarios, and its VaR")
    _add_levels(parser)
    _add_confidence(parser)
    parser.add_argument("--buckets", action="store_true", help="also each book's buckets; --tenors implies it")
    _add_tenors(parser)
    parser.add_argument(
        "--max-rejects", metavar="SHARE", type=_share, default=1.0, help="fail if more trades are rejected, such as 1%%"
    )
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=_between(int, 1, 1024), help="local processes (default: one for each core)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="the address of a running Dask scheduler")
    parser.add_argument(
        "--wait",
        metavar="SECONDS",
        type=_between(float, 0, 1_000_000),
        default=60,
        help="give up when the scheduler has had no worker for this long (default: 60)",
    )
    _add_adjoint(parser)


def _add_demo(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--save", metavar="DIR", help="write the desk's files here")
    parser.add_argument(
        "--trades",
        metavar="N",
        type=_between(int, 1, 10_000_000),
        default=1000,
        help="the number of swaps (default: 1000)",
    )


def _add_curves(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--jacobian", action="store_true", help="give the nodes' zero rates' derivatives in the quotes instead"
    )
    _add_output(parser)


def _add_by(parser: argparse.ArgumentParser, default: str = "book") -> None:
    parser.add_argument(
        "--by",
        choices=["book", "trade", "group"],
        default=default,
        help=f"the whole book, each trade, or each value of the book column (default: {default})",
    )


def _add_tenors(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--tenors",
        metavar="TENOR",
        nargs="+",
        help="the buckets' tenors (default: 2W 1M 3M 6M 1Y 2Y 3Y 5Y 10Y 15Y 20Y 30Y)",
    )


def _add_buckets(parser: argparse.ArgumentParser) -> None:
    _add_tenors(parser)
    _add_by(parser)
    _add_output(parser)


def _add_carry(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--horizon",
        metavar="TENOR",
        default="1D",
        help="how far time moves, such as 1W or 3M (default: 1D, a business day)",
    )
    _add_by(parser, "trade")
    _add_output(parser)


def _add_risk(parser: argparse.ArgumentParser) -> None:
    _add_by(parser)
    _add_adjoint(parser)
    _add_output(parser, more=("xlsx", "html"))


def _add_validate(parser: argparse.ArgumentParser) -> None:
    _add_adjoint(parser)
    parser.add_argument(
        "--tolerance",
        type=float,
        default=1e-6,
        help="the largest error, as a share of the largest delta (default: 1e-6)",
    )
    parser.add_argument(
        "--bump",
        type=float,
        metavar="BP",
        help="the size of each bump (default: 0.1, or 0.001 where an interpolation has kinks)",
    )
    parser.add_argument("--against", metavar="FILE", help="reconcile with another system's NPVs, by trade id")
    parser.add_argument(
        "--against-bp",
        metavar="BP",
        type=_between(float, 0, 10_000),
        default=0.1,
        help="how far a trade's NPV may be from the other system's, in bp of its delta (default: 0.1)",
    )
    _add_output(parser, ("table", "json"), ("html",))


def _add_hedge(parser: argparse.ArgumentParser) -> None:
    instruments = parser.add_mutually_exclusive_group()
    instruments.add_argument(
        "--instruments", metavar="FILE", help="the hedge instruments, as in a quotes file but with no need for quotes"
    )
    instruments.add_argument(
        "--quotes",
        metavar="ID",
        nargs="+",
        help="hedge in these of the market's own quotes (default: all but volatilities)",
    )
    parser.add_argument(
        "--method",
        choices=["least_squares", "key_rates"],
        default="least_squares",
        help="come closest to the ladder (default), or match the key rates at the instruments' maturities",
    )
    _add_output(parser)


def _add_scenarios(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenarios", metavar="SCENARIOS", help="named shifts, or a history of daily moves")
    _add_levels(parser)
    _add_confidence(parser)
    _add_output(parser)


def _add_explain(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("later", metavar="LATER", help="the later market file")
    _add_by(parser)
    _add_output(parser)


class _Command(NamedTuple):
    module: str  # in qlaift._cli, with a function of the command's name
    files: int  # 0 for none, 1 for a market file, 2 for a market file and a trade file
    add_options: Callable[[argparse.ArgumentParser], None]
    summary: str


_COMMANDS = {
    "demo": _Command("demo", 0, _add_demo, "price and validate a synthetic desk by best fit"),
    "curves": _Command("measures", 1, _add_curves, "the fit: misses, nodes and diagnostics"),
    "risk": _Command("measures", 2, _add_risk, "NPV and the ladder"),
    "buckets": _Command("measures", 2, _add_buckets, "risk in standard tenors, and the notionals that flatten it"),
    "carry": _Command("measures", 2, _add_carry, "theta, carry and roll-down"),
    "validate": _Command("validate", 2, _add_validate, "check the risk against bumping and recalibrating"),
    "live": _Command("live", 2, _add_live, "follow a feed of quotes; without one, a simulation"),
    "batch": _Command("batch", 1, _add_batch, "NPVs and ladders of large books, into a folder"),
    "gamma": _Command("measures", 2, _add_output, "gamma and cross-gamma in market quotes"),
    "zero-risk": _Command("measures", 2, _add_output, "delta to each node's zero rate"),
    "trades": _Command("measures", 2, _add_output, "each trade's NPV, par rate, leg NPVs and accrued interest"),
    "cash-flows": _Command("measures", 2, _add_output, "every flow still to be paid"),
    "hedge": _Command("measures", 2, _add_hedge, "risk in other instruments, and the sizes that flatten it"),
    "scenarios": _Command("measures", 2, _add_scenarios, "P&L, VaR and expected shortfall, fully recalibrated"),
    "explain": _Command("measures", 2, _add_explain, "the P&L between two markets, by cause"),
}


def build_parser(names: Iterable[str] = _COMMANDS) -> argparse.ArgumentParser:
    """The parser of these commands."""
    description = "Exact risk to every market quote for a book of swaps. Start with: qlaift demo"
    top = argparse.ArgumentParser(prog="qlaift", description=description, epilog=EPILOG, allow_abbrev=False)
    top.add_argument("--version", action="version", version=f"qlaift {VERSION}")
    commands = top.add_subparsers(required=True, metavar="COMMAND")
    for name in names:
        module, files, add_options, summary = _COMMANDS[name]
        parser = commands.add_parser(name, help=summary, description=summary, epilog=EPILOG, allow_abbrev=False)
        parser.set_defaults(command=(module, name.replace("-", "_")))
        parser.add_argument("--strict", action="store_true", help="stop with status 2 at any warning")
        if files:
            parser.add_argument("market", metavar="MARKET", help="the market file (TOML)")
            _add_read_options(parser)
        if files == 2:
            parser.add_argument("trades", metavar="TRADES", help="a table of trades, or FpML: a file, folder or zip")
        add_options(parser)
    return top


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    """Parses the command line. If it names a command, only that command's parser is built, to save time."""
    return build_parser(_COMMANDS.keys() & arguments[:1] or _COMMANDS).parse_args(arguments)
