"""All curves and volatilities of a market as one vector, the state.

It has each layer's coefficients, then ln of each pair's rate today, and then each volatility surface's coefficients.
L is a curve's log discount function.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, partial
from itertools import accumulate, chain, compress
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qlaift._base.types import Floats, Ints
from qlaift._rates.cashflows.coupons import NO_CURVE
from qlaift._rates.cashflows.resolve import resolve, split_points
from qlaift._rates.curves.layers import BaseCurve, FittedNodes, Interpolated, Layer
from qlaift._rates.dates import iso
from qlaift._rates.market import fx
from qlaift._rates.market.model import MarketModel
from qlaift._rates.market.pricer import Pricer
from qlaift._rates.market.quotes import BASIS_POINT, NO_QUOTE
from qlaift._rates.matrices import runs, stacked
from qlaift.ad._sparse import Sparse

if TYPE_CHECKING:
    from qlaift._rates.volatility.surfaces import SurfaceInputs, VolatilityModel


class NodeBlock(NamedTuple):
    """An interpolated layer, and where its numbers lie."""

    curve: int
    layer: Interpolated
    parameters: slice  # among those of the fit; empty if its nodes are given
    nodes: slice  # among all nodes
    positions: Ints  # of its nodes in the state


def _joined(parts: Sequence[Any], dtype: type = np.float64) -> Any:
    return np.concatenate([part for part in parts if len(part)] or [np.empty(0, dtype)])


class CurveSet:
    """The layout of the state, and the functions that build it and read discount factors from it.

    Nodes are L of the interpolated layers at their pillars. Those of fitted layers are the fit's parameters.
    """

    def __init__(self, model: MarketModel) -> None:
        self.curves, self.pairs = model.curves, model.pairs
        self.node_blocks: list[NodeBlock] = []
        self._parts: list[list[tuple[Layer, slice]]] = [[] for _ in model.curves]
        rates = model.quotes.to_rates(model.quotes.values)
        size = parameter_count = node_count = 0
        for number, curve in enumerate(model.curves):
            for layer in curve.layers:
                if isinstance(layer, Interpolated):
                    count = len(layer.pillars)
                    fitted_count = count if isinstance(layer, FittedNodes) else 0
                    parameters = slice(parameter_count, parameter_count + fitted_count)
                    nodes = slice(node_count, node_count + count)
                    self.node_blocks.append(NodeBlock(number, layer, parameters, nodes, size + 1 + np.arange(count)))
                    parameter_count += fitted_count
                    node_count += count
                    example = layer.nodes(-0.02 * layer.node_times[1:], rates)  # any curve shows the width
                    width = sum(map(len, *layer.scheme.coefficients([example])))
                else:
                    width = layer.width(rates)
                self._parts[number].append((layer, slice(size, size + width)))
                size += width
        self._first_pair = size
        self._curves_size = size = size + len(self.pairs)
        edges = list(accumulate((volatility.surface.width for volatility in model.volatilities), initial=size))
        self.volatilities: Sequence[tuple[VolatilityModel, slice]] = list(
            zip(model.volatilities, map(slice, edges, edges[1:]), strict=True)
        )
        self.state_size = edges[-1]
        self._model = model
        self.fitted = [block for block in self.node_blocks if isinstance(block.layer, FittedNodes)]
        self.parameter_positions: Ints = _joined([block.positions for block in self.fitted], np.int64)
        self.node_positions: Ints = _joined([block.positions for block in self.node_blocks], np.int64)
        self.node_times: Floats = _joined([block.layer.node_times[1:] for block in self.node_blocks])
        self.fitted_bonds = [layer for layer, _ in chain(*self._parts) if layer.fits_itself]
        self.has_kinks = any(block.layer.scheme.has_kinks for block in self.node_blocks)

    def node_ids(self, node_blocks: Sequence[NodeBlock]) -> list[str]:
        """A label for each node: its curve's name and its pillar."""
        return [
            f"{self.curves[block.curve].name} {iso(pillar)}" for block in node_blocks for pillar in block.layer.pillars
        ]

    def solved(self, rates: Any) -> dict[int, Any]:
        """The coefficients of the layers that are fits of their own, by each layer's `id`."""
        return {id(layer): layer.coefficients(rates) for layer in self.fitted_bonds}

    def state(self, parameters: Any, rates: Any, solved: Mapping[int, Any] | None = None) -> Any:
        """The state, from the fit's parameters and the quoted rates."""
        return self.with_volatilities(self.curves_state(parameters, rates, solved), rates)

    def curves_state(self, parameters: Any, rates: Any, solved: Mapping[int, Any] | None = None) -> Any:
        """The state without its volatilities. Within a solve, pass `solved` from outside it."""
        logs = [block.layer.logs(parameters[block.parameters], rates) for block in self.node_blocks]
        return self._state(logs, rates, self.solved(rates) if solved is None else solved)

    def state_at_nodes(self, nodes: Any, rates: Any) -> Any:
        """The state from the values of all nodes, those that are quoted as well as those that are fitted."""
        logs = [nodes[block.nodes] for block in self.node_blocks]
        return self.with_volatilities(self._state(logs, rates, self.solved(rates)), rates)

    @cached_property
    def _surface_pricers(self) -> list[Pricer | None]:
        tables = [volatility.surface.coupons for volatility, _ in self.volatilities]
        return [Pricer(resolve(table, self._model.fixing_context), self) if len(table) else None for table in tables]

    def surface_inputs(self, state: Any, rates: Any) -> Iterator[tuple["VolatilityModel", "SurfaceInputs"]]:
        """Each volatility structure, with what the curves in `state` and the quoted rates give it."""
        from qlaift._rates.volatility.surfaces import SurfaceInputs  # a market of curves need not wait for it

        quotes = self._model.quotes.to_values(rates)
        for (volatility, _), pricer in zip(self.volatilities, self._surface_pricers, strict=True):
            forwards = annuities = None
            if pricer:
                table = volatility.surface.coupons
                count = int(table["owner"].max()) + 1
                values = pricer.values(state, table["owner"] + count * table["leg"].astype(np.int64), 2 * count)
                annuities = values[count:]
                forwards = values[:count] / annuities
            yield volatility, SurfaceInputs(volatility.dynamics, quotes, forwards, annuities)

    def with_volatilities(self, curves_state: Any, rates: Any) -> Any:
        """The whole state. Stripping and SABR are solves, which take the curves as hidden inputs."""
        if not self.volatilities:
            return curves_state
        surfaces = [model.surface.coefficients(inputs) for model, inputs in self.surface_inputs(curves_state, rates)]
        return np.concatenate([curves_state, *surfaces])

    def _state(self, logs: list[Any], rates: Any, solved: Mapping[int, Any]) -> Any:
        nodes = [block.layer.nodes(block_logs, rates) for block, block_logs in zip(self.node_blocks, logs, strict=True)]
        schemes = [block.layer.scheme for block in self.node_blocks]
        by_scheme = {
            scheme: iter(scheme.coefficients(list(compress(nodes, [other == scheme for other in schemes]))))
            for scheme in dict.fromkeys(schemes)
        }

        def coefficients(layer: Layer) -> Any:
            if isinstance(layer, Interpolated):
                return next(by_scheme[layer.scheme])
            return [solved[id(layer)] if id(layer) in solved else layer.coefficients(rates)]

        arrays = [coefficients(layer) for layer, _ in chain(*self._parts)]
        layers = _joined(list(chain(*arrays)))
        if not self.pairs:
            return layers
        return np.concatenate([layers, *(self._log_rate(pair, layers, rates) for pair in self.pairs)])

    def _log_rate(self, pair: fx.Pair, state: Any, rates: Any) -> Any:
        """Today's rate is S · P_B(s) / P_A(s), for a spot S that delivers on s."""
        is_quoted = pair.quote != NO_QUOTE
        log = np.log(rates[pair.quote : pair.quote + 1] * (pair.pip / BASIS_POINT) if is_quoted else [pair.spot])
        if pair.link is None:
            return log
        in_a, in_b = (self.log_discounts(curve, state, np.array([pair.link.spot_date])) for curve in pair.link.curves)
        return log + in_b - in_a

    def log_discounts(self, curve: int, state: Any, dates: Ints) -> Any:
        """L of one curve at `dates`: the sum of its layers."""
        self.curves[curve].require_dates(dates)
        others = partial(self._other, state)
        first, *rest = (layer.log_discounts(state[part], dates, others) for layer, part in self._parts[curve])
        return sum(rest, first)

    def _other(self, state: Any, curve: int, dates: Ints) -> Any:
        return self.log_discounts(curve, state, dates)

    def _curve_basis(self, curve: int, dates: Ints) -> Sparse | None:
        """A curve's L as a matrix on the state, if it is linear in that."""
        self.curves[curve].require_dates(dates)
        terms: list[tuple[Sparse | None, float]] = []  # each with its sign
        for layer, part in self._parts[curve]:
            if isinstance(layer, BaseCurve):
                terms.append((self._curve_basis(layer.curve, dates), 1.0))
                if layer.since is not None:
                    terms.append((self._curve_basis(layer.curve, np.full(len(dates), layer.since)), -1.0))
            else:
                matrix = layer.basis(dates, part.stop - part.start)
                terms.append((None if matrix is None else matrix.moved_right(part.start), 1.0))
        matrices = [matrix for matrix, _ in terms if matrix is not None]
        if len(matrices) < len(terms):
            return None
        if len(matrices) == 1:
            return matrices[0]
        rows = np.arange(len(matrices) * len(dates)).reshape(len(matrices), -1)
        return stacked(matrices).sum_rows(rows, [[sign] for _, sign in terms])

    def basis(self, points: Ints) -> tuple[Sparse, list[tuple[int, Ints]]]:
        """L at ascending points, as a matrix on the state followed by `log_discounts` of each (curve, dates) listed.

        Those are the curves on which L is not linear in the state.
        """
        curved = []
        width = self._curves_size
        matrices = [Sparse.zeros(0, width)]
        numbers, dates = split_points(points)
        for curve, run in runs(numbers).items():
            count = run.stop - run.start
            matrix = Sparse.zeros(count, 0) if curve == NO_CURVE else self._curve_basis(curve, dates[run])
            if matrix is None:
                matrix = Sparse.identity(count).moved_right(width)
                curved.append((curve, dates[run]))
                width += count
            matrices.append(matrix)
        return stacked(matrices), curved

    def exchange(self, conversions: Sequence[tuple[str, str]]) -> Sparse:
        """ln of today's price of each first currency in the second, as a matrix on the state."""
        chains = {conversion: fx.chain(self.pairs, *conversion) for conversion in dict.fromkeys(conversions)}
        entries = [(row, *step) for row, conversion in enumerate(conversions) for step in chains[conversion]]
        rows, pairs, powers = np.array(entries, np.int64).reshape(-1, 3).T
        return Sparse.of(rows, self._first_pair + pairs, powers, (len(conversions), self._curves_size))
