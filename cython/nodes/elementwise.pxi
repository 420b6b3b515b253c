# Elementwise operations, swept in tiles that stay in the first-level cache.

import numpy as np


cdef enum:
    TILE = 256


cdef struct Tile:
    Py_ssize_t begin, n
    const double* a
    const double* b
    double* y
    double spread[2][TILE]  # room to repeat a scalar operand


cdef inline Py_ssize_t tiles(Py_ssize_t size) noexcept nogil:
    return (size + TILE - 1) // TILE


OPCODES = {kernels.rules[opcode].name.decode(): opcode for opcode in range(kernels.rule_count)}


cdef class Elementwise(Node):
    """One row of the rule table. An operand has the result's size or is a scalar."""

    cdef const Rule* rule
    cdef bint active[2]
    # Within a Fused run, the adjoint of an inner value only ever needs one tile.
    cdef bint inner
    cdef bint inner_operand[2]
    cdef double* sink[2]  # the run's own tile for an operand's adjoint, if it has one

    def __init__(self, int opcode, operands, Py_ssize_t size):
        cdef int side
        if not 0 <= opcode < kernels.rule_count or not 1 <= len(operands) <= 2:
            raise ValueError("unknown elementwise operation")
        self.rule = &kernels.rules[opcode]
        Node.__init__(self, self.rule.name.decode(), operands, size)
        # A constant factor of zero discards an entry too, as in sqrt(variance * times).
        constants = self.owned if self.name == "multiply" else []
        self.selects = self.rule.traits & SELECTS or not all([factor.all() for factor in constants])
        for side in range(self.arity):
            if self.operands[side].size not in (1, size):
                raise ValueError("operand sizes differ")
            self.active[side] = self.operands[side].fixed == NULL and self.rule.traits & (1 << side) != 0
        self.has_corner, self.is_reentrant = self.name in ("absolute", "maximum", "minimum"), True
        self.is_affine = self.name in ("add", "subtract", "negative") or bool(constants) or (
            self.name == "divide" and not self.active[1]
        )

    cdef inline const double* window(
        self, int side, const double* entries, Tile* tile, double* spread
    ) noexcept nogil:
        if self.operands[side].size == self.size:
            return entries + tile.begin
        v_fill(tile.n, entries[0], spread)
        return spread

    cdef inline void load(self, Arenas* arenas, Py_ssize_t begin, Tile* tile) noexcept nogil:
        tile.begin, tile.n = begin, min(<Py_ssize_t>TILE, self.size - begin)
        tile.y = arenas.value + self.offset + begin
        tile.a = tile.b = self.window(0, value_of(&self.operands[0], arenas), tile, tile.spread[0])
        if self.arity == 2:
            tile.b = self.window(1, value_of(&self.operands[1], arenas), tile, tile.spread[1])

    cdef inline void add_vjp(
        self, int side, Tile* tile, const double* seed, const double* partial, double* target, bint masked
    ) noexcept nogil:
        """Adds seed × partial to the tile at `target`, or their sum to a scalar operand."""
        cdef double products[TILE]
        if self.operands[side].size == self.size:
            v_chain(tile.n, seed, partial, target, masked)
        else:
            clear(tile.n, products)
            v_chain(tile.n, seed, partial, products, masked)
            target[0] += v_sum(tile.n, products)

    cdef inline Py_ssize_t slot(self, int side, Py_ssize_t begin) noexcept nogil:
        return self.operands[side].offset + (begin if self.operands[side].size == self.size else 0)

    cdef void forward_tile(self, Arenas* arenas, Py_ssize_t begin) noexcept nogil:
        cdef Tile tile
        self.load(arenas, begin, &tile)
        self.rule.value(tile.n, tile.a, tile.b, tile.y)

    cdef void adjoint_tile(self, Arenas* arenas, Py_ssize_t begin) noexcept nogil:
        cdef Tile tile
        cdef double partial[TILE]
        cdef double* seed = arenas.adjoint + self.offset + (0 if self.inner else begin)
        cdef double* target
        cdef int side
        self.load(arenas, begin, &tile)
        for side in range(2):
            if not self.active[side]:
                continue
            target = self.sink[side]
            if target == NULL:
                target = arenas.adjoint + self.slot(side, 0 if self.inner_operand[side] else begin)
            if self.operands[side].size == self.size and not arenas.masked:
                self.rule.vjp(tile.n, tile.a, tile.b, tile.y, side, seed, target)
            else:
                self.rule.slope(tile.n, tile.a, tile.b, tile.y, side, partial)
                self.add_vjp(side, &tile, seed, partial, target, arenas.masked)
        if self.inner:
            clear(tile.n, seed)

    cdef int forward(self, Arenas* arenas) except -1 nogil:
        cdef Py_ssize_t number, begin
        for number in range(tiles(self.size)):
            begin = number * TILE
            self.forward_tile(arenas, begin)
        return 0

    cdef int adjoint(self, Arenas* arenas) except -1 nogil:
        cdef Py_ssize_t number, begin
        for number in range(tiles(self.size)):
            begin = number * TILE
            self.adjoint_tile(arenas, begin)
        return 0

    cdef int tangent(self, Arenas* arenas) except -1 nogil:
        cdef Tile tile
        cdef double partial[TILE]
        cdef double spread[TILE]
        cdef const double* moved
        cdef Py_ssize_t number, begin
        cdef int side
        for number in range(tiles(self.size)):
            begin = number * TILE
            self.load(arenas, begin, &tile)
            clear(tile.n, arenas.tangent + self.offset + begin)
            for side in range(2):
                if self.active[side]:
                    self.rule.slope(tile.n, tile.a, tile.b, tile.y, side, partial)
                    moved = self.window(side, arenas.tangent + self.operands[side].offset, &tile, spread)
                    v_chain(tile.n, moved, partial, arenas.tangent + self.offset + begin, arenas.masked)
        return 0

    cdef int second(self, Arenas* arenas) except -1 nogil:
        cdef Tile tile
        cdef double partial[TILE]
        cdef double drift[TILE]  # the tangent of the partial derivative
        cdef double spread[TILE]
        cdef const double* moved
        cdef Py_ssize_t number, begin, result, slot
        cdef int side, other
        for number in range(tiles(self.size)):
            begin = number * TILE
            self.load(arenas, begin, &tile)
            result = self.offset + begin
            for side in range(2):
                if not self.active[side]:
                    continue
                slot = self.slot(side, begin)
                self.rule.slope(tile.n, tile.a, tile.b, tile.y, side, partial)
                if not arenas.keeps_adjoints:
                    self.add_vjp(side, &tile, arenas.adjoint + result, partial, arenas.adjoint + slot, arenas.masked)
                self.add_vjp(side, &tile, arenas.second + result, partial, arenas.second + slot, arenas.masked)
                if not self.rule.traits & CURVED:
                    continue
                clear(tile.n, drift)
                for other in range(2):
                    if self.active[other]:
                        self.rule.curvature(tile.n, tile.a, tile.b, tile.y, side + other, partial)
                        moved = self.window(other, arenas.tangent + self.operands[other].offset, &tile, spread)
                        v_chain(tile.n, moved, partial, drift, arenas.masked)
                self.add_vjp(side, &tile, arenas.adjoint + result, drift, arenas.second + slot, arenas.masked)
        return 0

    cdef object local_pattern(self):
        entry = np.arange(self.size)
        slots = [
            self.operands[side].offset + entry * (self.operands[side].size == self.size)
            for side in range(2) if self.active[side]
        ]
        return np.arange(self.size + 1) * len(slots), np.array(slots).T.ravel()

    cdef void write_slopes(self, Arenas* arenas, int side, double* slopes, Py_ssize_t step) noexcept nogil:
        cdef Tile tile
        cdef double partial[TILE]
        cdef Py_ssize_t number, i
        for number in range(tiles(self.size)):
            self.load(arenas, number * TILE, &tile)
            self.rule.slope(tile.n, tile.a, tile.b, tile.y, side, slopes + tile.begin if step == 1 else &partial[0])
            for i in range(0 if step == 1 else tile.n):
                slopes[step * (tile.begin + i)] = partial[i]

    cdef int local_weights(self, Arenas* arenas, double* weights) except -1 nogil:
        cdef int side, step = self.active[0] + self.active[1]
        for side in range(2):
            if self.active[side]:
                self.write_slopes(arenas, side, weights + (side if step == 2 else 0), step)
        return 0


cdef list elementwise_runs(list nodes, Py_ssize_t exceeding):
    """`nodes` in lists: consecutive elementwise ones of one size beyond `exceeding`, or else one alone."""
    runs = []
    for node in nodes:
        if runs and node.size > exceeding and _extends(runs[len(runs) - 1][0], node):
            runs[len(runs) - 1].append(node)
        else:
            runs.append([node])
    return runs


cdef bint _extends(Node first, Node node):
    if not (isinstance(first, Elementwise) and isinstance(node, Elementwise) and node.size == first.size):
        return False
    # One entry of an earlier member is not ready until that member is complete.
    return all([size == node.size or offset < first.offset for offset, size in node.taped_operands()])
