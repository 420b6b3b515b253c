# What every operation on the tape provides.

from cpython.mem cimport PyMem_Free, PyMem_Malloc
from cpython.object cimport PyObject


cdef struct Operand:
    const double* fixed  # a constant's entries; NULL for a taped value
    Py_ssize_t offset    # a taped value's first slot, so a contiguous slice costs nothing
    Py_ssize_t size


cdef struct Arenas:
    # Parallel arrays with one slot for each number on the tape.
    double* value
    double* tangent
    double* adjoint
    double* second  # the tangent of the adjoint
    # On a tape that selects, a discarded branch may hold NaN and must not leak it through a zero.
    bint masked
    bint for_gradient  # a reverse sweep will follow, which a forward one may prepare for
    # If set, fused runs write the argument's adjoint straight here, and add NaN to poison if it is not finite.
    double* gradient
    Py_ssize_t gradient_size
    double poison
    bint keeps_adjoints  # a second-order sweep finds them complete, and adds only to their tangents


cdef inline const double* value_of(const Operand* operand, const Arenas* arenas) noexcept nogil:
    return operand.fixed if operand.fixed != NULL else arenas.value + operand.offset


cdef class Node:
    """One array operation. An operand is a constant array or the (offset, size) of taped slots."""

    cdef readonly str name
    cdef readonly Py_ssize_t offset, size
    cdef Operand* operands
    cdef Py_ssize_t arity
    cdef list owned
    cdef bint selects  # may discard entries of its operands
    cdef bint has_corner  # its slope jumps somewhere
    cdef bint solves  # may fail to converge
    cdef bint lacks_second_order  # or may turn out to
    cdef bint is_affine  # its local Jacobian never changes
    cdef bint is_reentrant  # threads may share its value sweep, each with an arena of its own

    def __init__(self, str name, operands, Py_ssize_t size):
        cdef Py_ssize_t k
        self.name, self.size, self.owned = name, size, []
        self.operands = <Operand*>PyMem_Malloc(max(1, len(operands)) * sizeof(Operand))
        if self.operands == NULL:
            raise MemoryError()
        self.arity = len(operands)
        for k, operand in enumerate(operands):
            if isinstance(operand, tuple):
                self.operands[k] = Operand(NULL, operand[0], operand[1])
            else:
                self.owned.append(operand)
                self.operands[k] = Operand(address(operand), 0, len(operand))

    def __dealloc__(self):
        PyMem_Free(self.operands)

    cdef list taped_operands(self):
        return [
            (self.operands[k].offset, self.operands[k].size)
            for k in range(self.arity) if self.operands[k].fixed == NULL
        ]

    cdef int forward(self, Arenas* arenas) except -1 nogil:
        """Writes the value."""
        return 0

    cdef int tangent(self, Arenas* arenas) except -1 nogil:
        """Writes the tangent."""
        return 0

    cdef int adjoint(self, Arenas* arenas) except -1 nogil:
        """Adds to the operands' adjoints."""
        return 0

    cdef int second(self, Arenas* arenas) except -1 nogil:
        """Adds to the operands' adjoints and to the tangents of those."""
        return 0

    cdef object local_pattern(self):
        """The slots that each entry depends on, as (row starts, slots); None if not known."""
        return None

    cdef int local_weights(self, Arenas* arenas, double* weights) except -1 nogil:
        """Writes the partial derivatives in the order of `local_pattern`. They start as ones."""
        return 0

    cdef object summed_weights(self):
        """If the node is one weighted sum of its one taped operand, the weights; zero for entries left out."""
        return None


cdef class Nodes:
    """A list of nodes that can be walked without the GIL."""

    cdef list members
    cdef PyObject** at
    cdef Py_ssize_t count

    def __cinit__(self, list members):
        cdef Py_ssize_t k
        self.members = list(members)
        self.at = <PyObject**>PyMem_Malloc(max(1, len(members)) * sizeof(PyObject*))
        if self.at == NULL:
            raise MemoryError()
        self.count = len(members)
        for k in range(self.count):
            self.at[k] = <PyObject*>self.members[k]

    def __dealloc__(self):
        PyMem_Free(self.at)

    cdef Py_ssize_t slots(self) noexcept nogil:
        cdef Py_ssize_t k, total = 0
        for k in range(self.count):
            total += (<Node>self.at[k]).size
        return total

    cdef int forward(self, Arenas* arenas) except -1 nogil:
        cdef Py_ssize_t k
        for k in range(self.count):
            (<Node>self.at[k]).forward(arenas)
        return 0

    cdef int tangent(self, Arenas* arenas) except -1 nogil:
        cdef Py_ssize_t k
        for k in range(self.count):
            (<Node>self.at[k]).tangent(arenas)
        return 0

    cdef int adjoint(self, Arenas* arenas) except -1 nogil:
        cdef Py_ssize_t k
        for k in range(self.count - 1, -1, -1):
            (<Node>self.at[k]).adjoint(arenas)
        return 0

    cdef int second(self, Arenas* arenas) except -1 nogil:
        cdef Py_ssize_t k
        for k in range(self.count - 1, -1, -1):
            (<Node>self.at[k]).second(arenas)
        return 0
