"""A validation report as text. The HTML page uses the same sentences."""

import textwrap
from typing import Any

from qlaift._base.errors import counted
from qlaift._base.table import aligned, escape_controls, shown
from qlaift._measures.totals import units_text
from qlaift._reports.curves import fit_text

Json = dict[str, Any]
DETAILS_SHOWN = 5


def worst(rows: list[Json], count: int, column: str = "error") -> list[Json]:
    """The `count` rows with the largest absolute value in `column`."""
    return sorted(rows, key=lambda row: -abs(row[column]))[:count]


def failures_first(report: Json) -> list[Json]:
    return sorted(report["checks"], key=lambda check: check["passed"])


def verdict(report: Json) -> str:
    failed = sum(not check["passed"] for check in report["checks"])
    count = len(report["warnings"])
    checks = f"FAILED: {failed} of" if failed else "PASSED: all"
    warnings = f", with {counted(count, 'warning')}" if count else ""
    return f"{checks} {len(report['checks'])} checks{warnings}"


def error(check: Json, name: str = "error") -> str:
    """A check's error, or its tolerance if `name` says so, as text."""
    return shown(check[name], ".0f" if check["of"] == "differences" else ".1e" if name == "error" else ".0e")


def details(check: Json, most: int) -> list[str]:
    """Up to `most` of the places where a check failed, and a count of the rest."""
    named = check["details"][:most]
    return [*named, f"and {check['faults'] - len(named):,} more"] if check["faults"] > len(named) else named


def method(report: Json) -> str:
    """Says what was bumped, by how much, and through which reference."""
    sizes = sorted({row["bump"] for row in report["quotes"]})
    size = f"±{sizes[0]:g} to ±{sizes[-1]:g}" if len(sizes) > 1 else f"±{sizes[0]:g}"
    unit = units_text([row["unit"] for row in report["quotes"]])
    return (
        f"The {report['adjoint']} adjoint was held against bumping each of {len(report['quotes'])} quotes by "
        f"{size} {unit}, for the book and each trade ({len(report['trades']):,} in all). The reference is "
        f"{report['reference']['method']}. {report['reference']['why']}"
    ).strip()


def shared(report: Json) -> str:
    """Says what the reference shares with qlaift and so cannot check, and what the second reading covered."""
    text = f"It shares with qlaift {report['reference']['shares']}."
    if reading := report["second_reading"]:
        text += f" A second reader held {reading['cells']:,} cells against the terms as priced."
    return text


def sampled(report: Json) -> str:
    """Says on which trades, and along which moves, the other measures were checked."""
    if not (measures := report["measures"]):
        return ""
    ids = measures["trades"]
    which = "every trade" if len(ids) == len(report["trades"]) else f"a sample of {len(ids)} ({', '.join(ids)})"
    return (
        f"The other measures were checked on {which}, along parallel and random moves, with a Newton refit and "
        f"{measures['method']}."
    )


def reconciliation(against: Json) -> str:
    return (
        f"{counted(against['matched'], 'trade')} matched by id with {against['name']}. "
        f"In all, ours less theirs is {shown(against['difference'])}."
    )


def adjoints(report: Json) -> str:
    """Says how far the pseudo-inverse ladder is from the exact one."""
    if not (comparison := report["pseudo_inverse"]):
        return "The fit has no spare residuals, so the exact and pseudo-inverse adjoints coincide."
    reason = "is known where smiles are fitted too" if comparison.get("has_smiles") else "exists for misses this large"
    bound = f"No bound {reason}" if comparison["bound"] is None else f"The bound is {comparison['bound']:,.4g}"
    return (
        f"The pseudo-inverse ladder is off the exact one by {comparison['error']:,.4g} "
        f"{report['currency']} in Euclidean norm, "
        f"and in one bucket by {100 * comparison['largest_share']:.2g}% of the largest delta. {bound}."
    )


def _wrapped(text: str, lead: str = "") -> str:
    return textwrap.fill(
        escape_controls(text),
        80,
        initial_indent=lead,
        subsequent_indent=" " * len(lead),
        break_long_words=False,
        break_on_hyphens=False,
    )


def _findings(report: Json) -> list[str]:
    """Lines for the failed checks, the warnings and what was not checked."""
    lines = []
    for check in report["checks"]:
        if not check["passed"]:
            lines += [f"Failed: {check['name']}", *(_wrapped(detail, "  ") for detail in details(check, DETAILS_SHOWN))]
    lines += [_wrapped(warning, "Warning: ") for warning in report["warnings"]]
    return lines + [_wrapped(f"{subject}.", "Not checked: ") for subject in report["unchecked"]]


def _against(report: Json) -> list[str]:
    """Lines for the reconciliation with another system, if there was one."""
    if not (against := report["against"]):
        return []
    matched = [row for row in against["trades"] if row["other_npv"] is not None]
    rows = [["trade", "ours", "theirs", f"difference in {report['currency']}", "in bp"]] + [
        [*(shown(row[name]) for name in ("id", "npv", "other_npv", "difference")), shown(row["difference_bp"], ",.3f")]
        for row in worst(matched, DETAILS_SHOWN, "difference_bp")
    ]
    return ["", _wrapped(reconciliation(against)), *aligned(rows, [True, False, False, False, False])]


def validation_text(report: Json) -> str:
    rows = [["check", "error", "tolerance", ""]] + [
        [check["name"], error(check), error(check, "tolerance"), "ok" if check["passed"] else "FAILED"]
        for check in failures_first(report)
    ]
    (bucket,) = worst(report["quotes"], 1)
    (trade,) = worst(report["trades"], 1)

    def deltas(row: Json) -> str:
        return f"{row['delta']:,.4f} against {row['bumped']:,.4f} bumped, per {row['unit']}"

    return "\n".join(
        [
            f"Validation {verdict(report)}",
            *_findings(report),
            "",
            _wrapped(f"{method(report)} {shared(report)} {sampled(report)}"),
            "",
            *aligned(rows, [True, False, False, True]),
            "",
            f"Worst bucket: {escape_controls(bucket['id'])}, {deltas(bucket)}",
            f"Worst trade: {escape_controls(trade['id'])} at {escape_controls(trade['quote'])}, {deltas(trade)}",
            fit_text(report["fit"]),
            _wrapped(adjoints(report)),
            *_against(report),
        ]
    )
