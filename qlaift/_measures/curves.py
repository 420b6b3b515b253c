"""Tables about the calibrated curves: quote misses, nodes, their Jacobian, zero-rate risk and diagnostics."""

from typing import Any

import numpy as np

from qlaift import ad
from qlaift._base.table import PERCENT, Matrix, Table, amount_style
from qlaift._base.types import Bools
from qlaift._measures.totals import QuoteLabels, units_text
from qlaift._rates.book.position import Position
from qlaift._rates.calibration.errors import singular_values
from qlaift._rates.calibration.fit import Fit
from qlaift._rates.dates import as_date
from qlaift._rates.market.quotes import BASIS_POINT, NO_PILLAR


def quote_styles(is_rate: Bools) -> list[str]:
    """The format of each quote: a rate in percent, and a price, a spot or swap points as quoted."""
    return [PERCENT if flag else ".6f" for flag in is_rate.tolist()]


def fit_table(fit: Fit) -> Table:
    """Each quote with its fitted value and its miss; and a smile's parameters beside its quote at the money."""
    from qlaift._measures.volatilities import smile_columns

    quotes = fit.model.quotes
    labels = QuoteLabels.of(fit.model)
    columns = {
        "id": quotes.ids,
        "curve": labels.curves,
        "pillar": [None if pillar == NO_PILLAR else as_date(pillar) for pillar in quotes.pillars],
        "quote": fit.values.copy(),
        "fitted": quotes.to_values(fit.fitted_rates),
        "miss": fit.misses,
    }
    title = "Quotes, and misses in bp of rate" + (" or in pips" if quotes.is_in_pips.any() else "")
    if labels.has_volatilities:
        title = f"Quotes, and misses in {units_text(labels.units)}"
    levels = quote_styles(quotes.is_rate)
    columns |= labels.unit_column() | labels.tenor_column() | smile_columns(fit)
    smile_styles = {"forward": PERCENT, "alpha": ".6f", "nu": ".4f", "rho": "+.4f"}
    return Table(title, columns, {"quote": levels, "fitted": levels, "miss": "+.4f", **smile_styles})


def node_table(fit: Fit) -> Table:
    """The discount factor, zero rate and forward at each node. They include the curve's base curve and turns."""
    curves = fit.curves
    node_blocks = curves.node_blocks
    logs_by_block = [fit.log_discounts(block.curve, block.layer.pillars) for block in node_blocks]
    log_discounts = np.concatenate([np.empty(0), *logs_by_block])
    forwards = [block.layer.forwards(logs) for block, logs in zip(node_blocks, logs_by_block, strict=True)]
    columns = {
        "id": curves.node_ids(node_blocks),
        "curve": [curves.curves[block.curve].name for block in node_blocks for _ in block.layer.pillars],
        "date": [as_date(pillar) for block in node_blocks for pillar in block.layer.pillars],
        "discount": np.exp(log_discounts),
        "zero": -log_discounts / curves.node_times,
        "forward": np.concatenate([np.empty(0), *forwards]),
    }
    return Table("Nodes, with continuously compounded rates", columns, {"discount": ".10f", "*": PERCENT})


def node_jacobian(fit: Fit) -> Matrix:
    """The derivatives of the nodes' zero rates with respect to the quoted rates."""
    curves = fit.curves
    values = -fit.jacobian()[curves.node_positions] / curves.node_times[:, None]
    return Matrix(
        "bp of zero rate for 1 bp of quoted rate",
        curves.node_ids(curves.node_blocks),
        fit.model.quotes.ids,
        values,
        ".4f",
    )


def zero_table(fit: Fit, position: Position) -> Table:
    """The book's delta to each node's zero rate, with the other nodes and the volatility quotes held still."""
    curves = fit.curves
    nodes = node_table(fit)
    state_gradient = position.value_and_gradient(fit.state)[1]
    gradient = ad.vjp(curves.state_at_nodes)(fit.state[curves.node_positions], state_gradient, fit.rates)[1]
    delta = -gradient * curves.node_times * BASIS_POINT
    columns = {name: nodes[name] for name in ("id", "curve", "date", "zero")}
    return Table(
        f"{position.currency} gained if one node's continuously compounded zero rate rises 1 bp",
        columns | {"delta": delta},
        {"zero": PERCENT, "delta": amount_style(delta)},
    )


def are_curves_exact(fit: Fit) -> bool:
    """Whether the curves are an exact fit, though smiles never are."""
    calibration, curves = fit.calibration, fit.curves
    is_smoothed = any(
        getattr(block.layer, "smoothing", 0.0) and len(block.layer.pillars) > 1 for block in curves.fitted
    )
    return len(calibration.order) == len(fit.parameters) and not is_smoothed and not curves.fitted_bonds


def smile_diagnostics(fit: Fit) -> dict[str, Any]:
    """The number of smiles, and their worst miss."""
    from qlaift._measures.volatilities import fitted_cubes  # a ladder on curves need not wait for it

    quotes = fit.model.quotes
    misses = fit.misses
    worst = int(np.where(quotes.is_volatility, np.nan_to_num(abs(misses)), -1.0).argmax())
    return {
        "count": sum(cube.grid.size for _, cube, _ in fitted_cubes(fit)),
        "worst_miss": float(misses[worst]),
        "unit": quotes.units[worst],
        "worst_quote": quotes.ids[worst],
    }


def fit_diagnostics(fit: Fit) -> dict[str, Any]:
    """The rank, condition number and misses of the curves' fit; and under "smiles", if there are any, their misses.

    Misses are in bp of rate. Swap points are converted to the rate that they imply, as they are in a best fit.
    """
    quotes = fit.model.quotes
    order = fit.calibration.order
    misses = np.zeros(1)
    spectrum = np.ones(0)
    if len(order):
        misses = fit.misses[order] * quotes.miss_scales(fit.rates)[order]
        spectrum = singular_values(ad.jacobian(fit.calibration.residuals)(fit.parameters, fit.rates))[0]
    return {
        "is_exact": are_curves_exact(fit),
        "quotes": len(order),
        "nodes": len(spectrum),
        "rank": int(np.count_nonzero(spectrum > 1e-13 * spectrum[:1])),
        "condition": float(spectrum[0] / spectrum[-1]) if len(order) else 1.0,
        "worst_miss_bp": float(abs(misses).max()),
        "worst_quote": quotes.ids[order[abs(misses).argmax()]] if len(order) else "",
        "rms_miss_bp": float(np.sqrt(np.mean(misses**2))),
    } | ({"smiles": smile_diagnostics(fit)} if fit.calibration.has_smiles else {})
