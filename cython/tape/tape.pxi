# The tape: its memory, its sweeps and their Python interface.

from libc.stdint cimport int64_t

import numpy as np

from qlaift._base.errors import NonFiniteError


cdef enum Arena:
    VALUE, TANGENT, ADJOINT, SECOND


cdef int out_of_memory() except -1 with gil:
    raise MemoryError("the tape does not fit in memory; ad.checkpoint trades memory for time")


cdef class Tape:
    """Nodes in the order recorded. The first input is the argument; later ones are captured values.

    A sweep leaves the tape intact. One tape must not be swept by two threads at once.
    """

    cdef readonly list nodes, inputs
    cdef readonly Py_ssize_t slots
    cdef readonly bint is_reentrant
    cdef Py_ssize_t capacity, evaluated
    cdef void* blocks[4]
    cdef Arenas arenas
    cdef Operand argument, output
    cdef list live  # the nodes that carry derivatives
    cdef Nodes steps
    cdef Nodes masks, corners  # the flat nodes that live ones read; live ones whose slope jumps
    cdef Route to_inputs, to_captured
    cdef bint has_solves, has_second_order, can_keep_adjoints, streams_gradient
    cdef int64_t[:, ::1] input_ranges
    cdef Jacobian plan

    def __cinit__(self):
        self.nodes, self.inputs = [], []

    def __dealloc__(self):
        self.release()

    # Recording

    cdef Py_ssize_t reserve(self, Py_ssize_t size) except -1:
        if self.steps is not None:
            raise ValueError("the tape is finished")
        cdef Py_ssize_t offset = self.slots + ((LINE - self.slots % LINE) % LINE if size >= LINE else 0)
        self.slots = offset + max(size, 1)  # an empty node has an offset of its own too
        return offset

    cdef int check(self, Py_ssize_t offset, Py_ssize_t size) except -1:
        if offset < 0 or size < 0 or offset + size > self.slots:
            raise ValueError("slots outside the tape")
        return 0

    def add_input(self, Py_ssize_t size):
        offset = self.reserve(size)
        self.inputs.append((offset, size))
        return offset

    def append(self, Node node not None):
        for offset, size in node.taped_operands():
            self.check(offset, size)
        node.offset = self.reserve(node.size)
        self.nodes.append(node)
        return node.offset

    def write(self, Py_ssize_t offset, const double[::1] values):
        self.check(offset, values.shape[0])
        self.grow()
        copy(values.shape[0], address(values), self.arenas.value + offset)

    def evaluate(self):
        """Evaluates the nodes recorded since the last call. Recording alone computes nothing."""
        self.grow()
        while self.evaluated < len(self.nodes):
            (<Node>self.nodes[self.evaluated]).forward(&self.arenas)
            self.evaluated += 1

    def finish(self, Py_ssize_t offset, Py_ssize_t size):
        """Ends the recording: drops the nodes that the output does not need, and fuses the rest."""
        cdef Node node
        self.check(offset, size)
        self.output = Operand(NULL, offset, size)
        self.argument = Operand(NULL, self.inputs[0][0], self.inputs[0][1])
        graph = Graph(self.nodes, offset)
        live, masks = graph.live()
        self.arenas.masked |= any([node.selects for node in graph.needed()])
        self.nodes = contract(graph.needed(), graph.readers)
        self.live = [node for node in self.nodes if node in live or isinstance(node, WeightedSum)]
        self.masks, self.corners = Nodes(masks), Nodes([node for node in self.live if node.has_corner])
        self.has_solves = any([node.solves for node in self.nodes])
        self.is_reentrant = all([node.is_reentrant for node in self.nodes])
        self.has_second_order = not any([node.lacks_second_order for node in self.nodes])
        self.can_keep_adjoints = all([isinstance(node, (Linear, Elementwise)) for node in self.live])
        self.steps = Nodes(fuse(self.nodes, graph.readers))
        live = set(self.live)
        live_steps = [node for node in self.steps.members if node in live or isinstance(node, Fused)]
        self.input_ranges = np.array(self.inputs, np.int64)
        ranges = self.inputs + [
            (node.offset, TILE if isinstance(node, Elementwise) and (<Elementwise>node).inner else node.size)
            for node in self.nodes
        ]
        ranges, self.streams_gradient = plan_adjoints(live_steps, ranges, (offset, size), self.slots)
        self.to_inputs = Route(live_steps, ranges)
        self.to_captured = self.to_inputs.towards(self.inputs[1:], graph)
        self.release()

    # Memory

    cdef double* allocate(self, Arena which) except NULL nogil:
        if self.blocks[<int>which] == NULL:
            self.capacity = max(self.capacity, self.slots)
            self.blocks[<int>which] = allocate_block(self.capacity + LINE, sizeof(double))
            if self.blocks[<int>which] == NULL:
                out_of_memory()
            if which == VALUE:
                prefer_huge_pages(self.blocks[<int>which], self.capacity * sizeof(double))
        return aligned(self.blocks[<int>which])

    cdef int grow(self) except -1:
        cdef void* block = self.blocks[<int>VALUE]
        cdef double* values = self.arenas.value
        cdef Py_ssize_t kept = self.capacity if block != NULL else 0
        if block != NULL and self.slots <= self.capacity:
            return 0
        self.blocks[<int>VALUE], self.arenas.value, self.capacity = NULL, NULL, 2 * kept
        try:
            self.arenas.value = self.allocate(VALUE)
            copy(kept, values, self.arenas.value)
        finally:
            free_block(block)
        return 0

    cdef void release(self) noexcept nogil:
        cdef int which
        for which in range(4):
            free_block(self.blocks[which])
            self.blocks[which] = NULL
        self.arenas.value = self.arenas.tangent = self.arenas.adjoint = self.arenas.second = NULL
        self.capacity = 0

    # Sweeps. The caller fills the inputs' slots and reads the results from the arenas.

    cdef int open_values(self) except -1 nogil:
        self.arenas.value = self.allocate(VALUE)
        return 0

    cdef int open_tangents(self) except -1 nogil:
        """Makes every input's tangent zero."""
        cdef Py_ssize_t k
        self.arenas.tangent = self.allocate(TANGENT)
        for k in range(self.input_ranges.shape[0]):
            clear(self.input_ranges[k, 1], self.arenas.tangent + self.input_ranges[k, 0])
        return 0

    cdef int sweep_values(self) except -1 nogil:
        return self.steps.forward(&self.arenas)

    cdef int sweep_tangents(self) except -1 nogil:
        return self.to_inputs.steps.tangent(&self.arenas)

    cdef int sweep_adjoints(self, Route route, const double* seed) except -1 nogil:
        cdef Py_ssize_t k
        self.arenas.adjoint = self.allocate(ADJOINT)
        for k in range(route.ranges.shape[0]):
            clear(route.ranges[k, 1], self.arenas.adjoint + route.ranges[k, 0])
        copy(self.output.size, seed, self.arenas.adjoint + self.output.offset)
        return route.steps.adjoint(&self.arenas)

    cdef int sweep_second(self, Route route, const double* seed, const double* seed_tangent) except -1 nogil:
        """Forward over reverse, along the last tangent sweep. A null seed_tangent means zero."""
        self.arenas.adjoint, self.arenas.second = self.allocate(ADJOINT), self.allocate(SECOND)
        clear(self.slots, self.arenas.adjoint)
        clear(self.slots, self.arenas.second)
        copy(self.output.size, seed, self.arenas.adjoint + self.output.offset)
        if seed_tangent != NULL:
            copy(self.output.size, seed_tangent, self.arenas.second + self.output.offset)
        return route.steps.second(&self.arenas)

    cdef int repeat_second(self, const double* seed) except -1 nogil:
        """The last `sweep_second` again along another tangent, with no seed_tangent. Its adjoints are as they were."""
        if not self.can_keep_adjoints:
            return self.sweep_second(self.to_inputs, seed, NULL)
        clear(self.slots, self.arenas.second)
        self.arenas.keeps_adjoints = True
        self.to_inputs.steps.second(&self.arenas)
        self.arenas.keeps_adjoints = False
        return 0

    # The Python face of a finished tape

    cdef const double* expect(self, const double[::1] array, Py_ssize_t size, bint replayed=True) except NULL:
        if self.steps is None or array.shape[0] != size or (replayed and self.arenas.value == NULL):
            raise ValueError("a sweep needs a finished, replayed tape and an array of the recorded size")
        return address(array)

    cdef object result(self, const double* arena, Operand* operand, str what, out=None):
        if out is None:
            out = np.empty(operand.size)
        if v_copy_checked(operand.size, arena + operand.offset, <double*>self.expect(out, operand.size)) != 0.0:
            raise NonFiniteError(what, self.culprit(arena))
        return out

    cdef str first_not_finite(self, const double* arena):
        cdef Node node
        if not finite(self.argument.size, arena + self.argument.offset):
            return "the argument"
        for node in self.nodes:
            if not finite(node.size, arena + node.offset):
                return node.name
        return "a constant"

    cdef str culprit(self, const double* arena):
        """The operation in which non-finite numbers first appear. A null arena stands for any derivative."""
        cdef Node node
        if arena != NULL and (arena == self.arenas.value or arena == self.arenas.tangent):
            return self.first_not_finite(arena)
        # Reverse sweeps overwrite their evidence, so look again going forward.
        self.open_tangents()
        v_fill(self.argument.size, 1.0, self.arenas.tangent + self.argument.offset)
        for node in self.live:
            if isinstance(node, Custom):
                return node.name
            node.tangent(&self.arenas)
            if not finite(node.size, self.arenas.tangent + node.offset):
                return node.name
        return "the sweep"

    def replay(self, const double[::1] argument, bint for_gradient=False):
        """The output. `for_gradient` says that `vjp` will follow, which is then cheaper but no different."""
        cdef const double* source = self.expect(argument, self.argument.size, False)
        self.arenas.for_gradient = for_gradient
        with nogil:
            self.open_values()
            copy(self.argument.size, source, self.arenas.value + self.argument.offset)
            self.sweep_values()
        return self.result(self.arenas.value, &self.output, "value")

    def replay_each(self, const double[:, ::1] arguments):
        """The output for each row, with the GIL released once for all. No sweep can follow: the values are in an
        arena of the call's own, so that threads may share a tape that `is_reentrant`.
        """
        cdef Py_ssize_t k, size = self.output.size
        cdef list held = []
        cdef double* values = scratch(held, self.slots)
        cdef Arenas local = Arenas(values, NULL, NULL, NULL, self.arenas.masked, False, NULL, 0, 0.0, False)
        outputs = np.empty(arguments.shape[0] * size)
        cdef double* target = address(outputs)
        if arguments.shape[0]:
            self.expect(arguments[0], self.argument.size, False)
        with nogil:
            for k in range(arguments.shape[0]):
                copy(self.argument.size, &arguments[k, 0], local.value + self.argument.offset)
                self.steps.forward(&local)
                if v_copy_checked(size, local.value + self.output.offset, target + k * size) != 0.0:
                    with gil:
                        raise NonFiniteError("value", self.first_not_finite(local.value))
        return outputs.reshape(arguments.shape[0], size)

    def jvp(self, const double[::1] direction):
        cdef const double* source = self.expect(direction, self.argument.size)
        with nogil:
            self.open_tangents()
            copy(self.argument.size, source, self.arenas.tangent + self.argument.offset)
            self.sweep_tangents()
        return self.result(self.arenas.tangent, &self.output, "derivative")

    def vjp(self, const double[::1] seed, double[::1] out=None):
        cdef const double* source = self.expect(seed, self.output.size)
        gradient = np.empty(self.argument.size) if out is None else np.asarray(out)
        if self.streams_gradient:
            self.arenas.gradient = <double*>self.expect(gradient, self.argument.size)
            self.arenas.gradient_size, self.arenas.poison = self.argument.size, 0.0
        try:
            with nogil:
                self.sweep_adjoints(self.to_inputs, source)
        finally:
            self.arenas.gradient_size = 0
        if not self.streams_gradient:
            return self.result(self.arenas.adjoint, &self.argument, "derivative", gradient)
        if self.arenas.poison != 0.0 and not np.isfinite(gradient).all():
            raise NonFiniteError("derivative", self.culprit(NULL))
        return gradient

    def vjp_tangent(self, const double[::1] seed, const double[::1] seed_tangent):
        """The derivative of `vjp(seed)` along the last `jvp`, the seed moving by `seed_tangent`."""
        cdef const double* source = self.expect(seed, self.output.size)
        cdef const double* moved = self.expect(seed_tangent, self.output.size)
        if self.arenas.tangent == NULL:
            raise ValueError("a second-order sweep follows a tangent sweep")
        with nogil:
            self.sweep_second(self.to_inputs, source, moved)
        return self.result(self.arenas.second, &self.argument, "second derivative")

    def jacobian(self, times=None):
        """The whole Jacobian, or its product with the matrix `times`."""
        self.expect(np.empty(0), 0)
        if self.plan is None:
            self.plan = Jacobian(self, self.inputs[:1])
        if times is not None:
            if times.ndim != 2 or len(times) != self.argument.size:
                raise ValueError("the matrix does not fit the Jacobian")
            product = self.plan.times(self, times) if self.plan.is_sparse else None
            return self.jacobian() @ times if product is None else product
        matrix = np.empty(self.output.size * self.argument.size)
        cdef double* entries = address(matrix)
        with nogil:
            self.plan.fill(self, entries)
        if not finite(len(matrix), entries):
            raise NonFiniteError("derivative", self.culprit(NULL))
        return matrix.reshape(self.output.size, self.argument.size)

    def branches(self):
        """The side that the last replay took at each of its kinks and jumps. Those of nested tapes are left out."""
        cdef Node node
        self.expect(np.empty(0), 0)
        sides = np.empty(self.masks.slots() + self.corners.slots())
        cdef double* target = address(sides)
        for node in self.masks.members:
            copy(node.size, self.arenas.value + node.offset, target)
            target += node.size
        for node in self.corners.members:
            (<Elementwise>node).write_slopes(&self.arenas, 0, target, 1)
            target += node.size
        return sides

    @property
    def jacobian_mode(self):
        """How `jacobian` ran: "sparse", "gathered", "forward" or "reverse"."""
        return None if self.plan is None else self.plan.mode

    def read(self, str arena, Py_ssize_t offset, Py_ssize_t size):
        """A copy of slots of the "value", "tangent" or "adjoint" arena, as last swept."""
        cdef double* source = (
            self.arenas.value if arena == "value" else self.arenas.tangent if arena == "tangent"
            else self.arenas.adjoint
        )
        if source == NULL or offset < 0 or offset + size > self.capacity:
            raise ValueError("these slots have not been swept")
        return snapshot(size, source + offset)
