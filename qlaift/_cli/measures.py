"""The commands that print one measure of a book."""

from argparse import Namespace
from typing import Any

import numpy as np

from qlaift._api.book import Book, pricing_inputs
from qlaift._base.table import Matrix, Table, as_records, as_table, as_text, shown, styles_of
from qlaift._cli.common import emit, load_book
from qlaift._measures.curves import fit_diagnostics
from qlaift._measures.results import full_table, ladder_table, metadata_of, risk_text
from qlaift._measures.totals import totals_text
from qlaift._reports.curves import fit_text
from qlaift._reports.formats import risk_content


def _heading(book: Book) -> dict[str, Any]:
    return {"asof": book.market.asof.isoformat(), "currency": pricing_inputs(book).position.currency}


def _emit_tables(options: Namespace, book: Book, tables: dict[str, Table], footer: str = "", **figures: Any) -> None:
    """Emits named tables. `footer` ends the text form, and `figures` are added to the JSON form."""
    emit(
        options,
        lambda: "\n\n".join(filter(None, [*(as_text(table) for table in tables.values()), footer])),
        lambda: _heading(book) | figures | {name: as_records(table) for name, table in tables.items()},
        lambda: tables,
    )


def _emit_matrix(options: Namespace, book: Book, name: str, matrix: Matrix, **figures: Any) -> None:
    emit(
        options,
        lambda: repr(matrix),
        lambda: (
            _heading(book) | figures | {"rows": matrix.rows, "columns": matrix.columns, name: matrix.values.tolist()}
        ),
        lambda: {name: as_table(matrix)},
    )


def curves(options: Namespace) -> None:
    book = load_book(options)
    if options.jacobian:
        return _emit_matrix(options, book, "jacobian", book.market.node_jacobian())
    fit = fit_diagnostics(pricing_inputs(book).fit)
    _emit_tables(options, book, {"quotes": book.market.fit(), "nodes": book.market.nodes()}, fit_text(fit), fit=fit)


def risk(options: Namespace) -> None:
    book = load_book(options)
    result = book.risk(options.by, adjoint=options.adjoint)

    def sheets() -> dict[str, Table]:
        table = ladder_table(result)
        columns = {name: table[name] for name in table.columns}
        styles = dict(zip(table.columns, styles_of(table), strict=True))
        ladder = Table("", columns | {"book_npv": np.full(len(table), result.npv)}, styles)
        return ({} if options.by == "book" else {options.by + "s": full_table(result)}) | {"ladder": ladder}

    def page() -> str:
        from qlaift._reports.risk_page import risk_page

        return risk_page(book, result, options.adjoint)

    emit(options, lambda: risk_text(result), lambda: risk_content(result), sheets, page)


def gamma(options: Namespace) -> None:
    book = load_book(options)
    matrix = book.gamma()
    ladder = book.risk()
    labels = metadata_of(ladder).labels
    units = {"units": labels.units} if labels.unit_column() else {}
    _emit_matrix(options, book, "gamma", matrix, **labels.json_totals(matrix.values, ladder.delta), **units)


def zero_risk(options: Namespace) -> None:
    book = load_book(options)
    _emit_tables(options, book, {"nodes": book.zero_risk()})


def trades(options: Namespace) -> None:
    book = load_book(options)
    _emit_tables(options, book, {"trades": book.trades()})


def cash_flows(options: Namespace) -> None:
    book = load_book(options)
    _emit_tables(options, book, {"cash_flows": book.cash_flows()})


def hedge(options: Namespace) -> None:
    book = load_book(options)
    result = book.hedge(options.instruments or options.quotes, options.method)
    _emit_tables(options, book, {"instruments": result}, residual=result.residual.tolist())


def buckets(options: Namespace) -> None:
    from qlaift._measures.buckets import buckets_text

    book = load_book(options)
    result = book.buckets(options.tenors and " ".join(options.tenors), options.by)
    emit(
        options,
        lambda: buckets_text(result),
        lambda: _heading(book) | {"buckets": as_records(result)},
        lambda: {"buckets": result},
    )


def carry(options: Namespace) -> None:
    book = load_book(options)
    result = book.carry(options.horizon, options.by)
    sums = {name: float(result[name].sum()) for name in result.columns[1:]}
    footer = "" if options.by == "book" else f"In all: {totals_text(sums)}"
    _emit_tables(options, book, {"carry": result}, footer, horizon=result.horizon.isoformat(), totals=sums)


def scenarios(options: Namespace) -> None:
    from qlaift._measures.scenarios import thin_tail

    book = load_book(options)
    confidence = options.confidence
    result = book.scenarios(options.scenarios, levels=options.levels)
    is_thin = thin_tail(len(result), confidence) is not None

    def losses() -> dict[str, float]:
        return {"var": result.var(confidence), "expected_shortfall": result.expected_shortfall(confidence)}

    def footer() -> str:
        if is_thin:
            return f"These scenarios are too few to estimate the losses at {100 * confidence:g}%."
        var, shortfall = losses().values()
        return f"Losses at {100 * confidence:g}%: VaR {shown(var)}, expected shortfall {shown(shortfall)}"

    emit(
        options,
        lambda: f"{as_text(result)}\n\n{footer()}",
        lambda: _heading(book) | {"confidence": confidence} | losses() | {"scenarios": as_records(result)},
        lambda: {"scenarios": result},
    )


def explain(options: Namespace) -> None:
    from qlaift._measures.explain import by_part

    book = load_book(options)
    result = book.explain(options.later, options.by)
    tables = {"parts": result} if options.by == "book" else {options.by + "s": result, "parts": by_part(result)}
    _emit_tables(options, book, {**tables, "quotes": result.by_quote})
