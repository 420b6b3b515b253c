"""`validate` and its result: runs every check, and assembles the report."""

import hashlib
import os
from collections.abc import Sequence
from functools import cache
from typing import Any

from qlaift._api.book import Book, PricingInputs, pricing_inputs
from qlaift._api.session import read_options
from qlaift._base.errors import InputError, collected_warnings, counted
from qlaift._base.storage import as_json, file_hash, versions, write_text
from qlaift._base.versions import VALIDATION
from qlaift._files.source import FileSource
from qlaift._measures.curves import fit_diagnostics
from qlaift._rates.calibration.fit import Fit
from qlaift._rates.calibration.warnings import loading_warnings
from qlaift._reports.curves import CurveSamples, sample_curves
from qlaift._reports.validation import validation_text
from qlaift._validation.checks import adjoint_comparison
from qlaift._validation.compare import ValidationOptions, compare
from qlaift._validation.market_description import describe_market
from qlaift._validation.measures.run import check_measures
from qlaift._validation.reconciliation import read_npvs, reconcile
from qlaift._validation.reread.market import reread_market
from qlaift._validation.reread.tally import Tally
from qlaift._validation.reread.trades import reread_trades
from qlaift._validation.sharing import one_blas_thread
from qlaift._validation.verdicts import Json, agreement
from qlaift.ad._implicit import Adjoint


class Validation:
    """The result of `validate`.

    `passed` is the verdict, and `warnings` are findings that do not affect it. `unchecked` says what this run left
    out. `str()` gives a summary, and `write` the full report.
    """

    def __init__(self, report: Json, curves: list[CurveSamples]) -> None:
        self._report, self._curves = report, curves
        self.passed: bool = report["passed"]
        self.warnings: list[str] = report["warnings"]
        self.unchecked: list[str] = report["unchecked"]

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        return validation_text(self._report)

    def _html(self) -> str:
        from qlaift._reports.pages import validation_page

        return validation_page(self._report, self._curves)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Writes the report: as JSON if the name ends in .json, and otherwise as one self-contained HTML page."""
        write_text(path, as_json(self._report) if os.fspath(path).lower().endswith(".json") else self._html())


def report_of(validation: Validation) -> Json:
    return validation._report


def _inputs(book: PricingInputs, against: Any) -> list[Json]:
    """Hashes of the input files as they are now, and of the quotes and coupons as they were priced."""
    files = [*(book.source.spec.files if isinstance(book.source, FileSource) else ()), *book.files]
    files += [os.fspath(against)] if isinstance(against, str | os.PathLike) else []
    hashes = {name: file_hash(name) for name in files}
    table = book.position.coupons
    priced = {
        "quotes as priced": [book.fit.values],
        "coupons as priced": [table[name] for name in table.dtype.names or ()],
    }
    hashes |= {
        name: hashlib.sha256(b"".join(part.tobytes() for part in parts)).hexdigest() for name, parts in priced.items()
    }
    return [{"name": name, "sha256": digest} for name, digest in hashes.items()]


def _second_reading(book: PricingInputs) -> tuple[Json | None, list[Json]]:
    """Reads the input files again, independently. Returns the report's section, and the checks."""
    source = book.source
    if not isinstance(source, FileSource):
        return None, []
    stated, built_in = Tally(), Tally()  # for the terms in the files, and for the conventions that they leave out
    reread_market(source.spec, source.options, stated, built_in)
    reread_trades(book.position.trades.origins, source.spec, source.options, stated)
    checks = [
        agreement(name, tally.differences)
        for name, tally, was_made in (
            ("terms as in the files' cells", stated, stated.compared),
            ("conventions as in QuantLib's indexes", built_in, source.spec.path not in built_in.unread),
        )
        if was_made
    ]
    section = {
        "cells": stated.compared,
        "unknown_spellings": len(stated.unknown),
        "unread": built_in.unread + stated.unread,
        "unchecked": built_in.unchecked + stated.unchecked,
    }
    return section, checks


def _unchecked_inputs(reading: Json | None) -> list[str]:
    """What the second reading left out, as phrases."""
    if reading is None:
        return []
    unread = [f"the terms of {name}, which could not be read a second time" for name in reading["unread"]]
    count = reading["unknown_spellings"]
    unknown = [f"{counted(count, 'cell')} whose spelling the second reader does not know"] if count else []
    return [*unread, *unknown, *reading["unchecked"]]


def _bond_fit_warnings(fit: Fit, checks: list[Json]) -> list[str]:
    """The likely reason why a ladder has failed, if a curve is fitted to bonds."""
    has_failed = any(check["name"].startswith("ladder") and not check["passed"] for check in checks)
    if not (fit.curves.fitted_bonds and has_failed):
        return []
    return [
        "the deltas are not confirmed, and a curve is fitted to bonds. If their prices hardly determine its "
        "parameters, as when Nelson-Siegel's curve is nearly flat, neither its deltas nor its refits can be trusted. "
        "Use a fitting method with fewer parameters, or another guess."
    ]


def validate_with(
    book: Book, options: ValidationOptions, against: Any, against_bp: float, earlier: Sequence[str]
) -> Validation:
    """`validate`, for the command line too. `earlier` are the warnings from loading the book, for the report."""
    VALIDATION.require("validation")
    if not isinstance(book, Book) or not book.trade_ids:
        raise InputError("validate needs a qlaift.Book that holds trades.")
    if not 0 < options.tolerance < 1 or not (options.bump_bp is None or 0 < options.bump_bp <= 100):
        raise InputError("the tolerance must lie between 0 and 1, and the bump between 0 and 100 bp.")
    if not 0 < against_bp < 1e4:
        raise InputError("the tolerance against another system must lie between 0 and 10,000 bp.")
    with one_blas_thread():
        return _validation(book, options, against, against_bp, earlier)


def _validation(
    book: Book, options: ValidationOptions, against: Any, against_bp: float, earlier: Sequence[str]
) -> Validation:
    with collected_warnings() as heard:
        inputs = pricing_inputs(book)
        fit, position, source, _ = inputs
        theirs = None if against is None else read_npvs(against, fit, position.currency, read_options(source))
        other_checks = cache(lambda: (_second_reading(inputs), check_measures(book)))
        comparison = compare(inputs, options, meanwhile=other_checks)
        (reading, checks), measures = other_checks()
    reference = comparison.bumped.reference
    risk = comparison.at_quotes
    adjoints = adjoint_comparison(comparison.fit, position)
    reconciled = None
    checks = [*comparison.checks(options.tolerance, adjoints), *checks, *measures.checks]
    if theirs is not None:
        reconciled, more = reconcile(against, theirs, risk, comparison.scales.least, against_bp)
        checks += more
    method = reference.method
    if fit.curves.has_kinks or fit.curves.fitted_bonds:
        method += ", extrapolated to no bump where curves bend sharply"
    elif fit.model.volatilities:
        method += ", extrapolated to no bump where options bend sharply"
    warnings = [*earlier, *loading_warnings(fit), *fit.warnings, *heard, *_bond_fit_warnings(fit, checks)]
    report = {
        "passed": all(check["passed"] for check in checks),
        "warnings": list(dict.fromkeys(warnings)),
        "unchecked": [*_unchecked_inputs(reading), *measures.unchecked],
        "asof": risk.asof.isoformat(),
        "currency": risk.currency,
        "npv": risk.npv,
        "adjoint": options.adjoint,
        "bump_bp": options.sizes(fit)[0],
        "reference": {"name": reference.name, "method": method, "why": reference.why, "shares": reference.shares},
        "second_reading": reading,
        "measures": measures.section,
        "checks": checks,
        "against": reconciled,
        "versions": versions(),
        "inputs": _inputs(inputs, against),
        **describe_market(fit, source),
        "fit": fit_diagnostics(fit),
        "pseudo_inverse": adjoints,
        "totals": comparison.totals(),
        "sweep": comparison.sweeps(),
        "quotes": comparison.buckets(),
        "trades": comparison.trades(),
    }
    return Validation(report, sample_curves(fit))


def validate(
    book: Book,
    *,
    adjoint: Adjoint = "exact",
    tolerance: float = 1e-6,
    bump_bp: float | None = None,
    against: Any = None,
    against_bp: float = 0.1,
    progress: bool = False,
) -> Validation:
    """Checks the book's NPVs and ladders against bumping each quote both ways and recalibrating.

    It checks every other measure on a sample of the trades.

    `tolerance` is a share of a ladder's largest delta. `bump_bp` is 0.1 by default, and far less where an
    interpolation has kinks. `against` is another system's NPVs: a table with the columns id and npv, or a mapping by
    id. Each may differ by `against_bp` of its trade's delta. Your QuantLib objects and settings are left as they were.
    """
    return validate_with(book, ValidationOptions(adjoint, tolerance, bump_bp, progress), against, against_bp, ())
