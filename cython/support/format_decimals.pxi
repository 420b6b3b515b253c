# Rows of numbers as text. Each number is written as Python's repr writes it, which takes ten times as long.

from cpython.conversion cimport Py_DTSF_ADD_DOT_0, PyOS_double_to_string
from cpython.mem cimport PyMem_Free
from libc.math cimport fabs, floor, fma, frexp, isnan, ldexp, signbit
from libc.stdint cimport int64_t
from libc.string cimport memcpy, strlen


cdef enum:
    LONGEST_NUMBER = 25  # characters, with its comma


cdef double TOO_CLOSE = 1e-6  # in units of the 17th digit, and far above the rounding of a distance


cdef int64_t shortest_digits(double x, int* places) noexcept:
    """The fewest digits that read as x, and the nearest of those; `places` says how many follow the point.

    For x from 1e-4 up to 1e15. Returns zero where the choice is too close to call.
    """
    cdef int exponent
    cdef double scale = 100.0
    places[0] = 2
    if frexp(x, &exponent) == 0.5:  # a power of two has a nearer neighbour below than above
        return 0
    while x * scale < 1e16:
        scale *= 10.0  # exact, as it ends at 1e20
        places[0] += 1
    # x · scale has 17 digits before its point. It is the sum of a whole number and a rounding error, exactly.
    cdef double rounded = x * scale, error = fma(x, scale, -rounded)
    cdef int64_t whole = <int64_t>rounded + <int64_t>floor(error), unit = 100
    cdef double below, distance, fraction = error - floor(error)
    cdef double reach = ldexp(scale, exponent - 54)  # half the gap to a neighbour: from 0.55 to 11.2
    while unit:
        below = whole % unit + fraction
        distance = min(below, unit - below)
        if fabs(distance - reach) < TOO_CLOSE or fabs(2 * below - unit) < TOO_CLOSE:
            return 0
        if distance < reach:
            return whole - whole % unit + unit * (2 * below > unit)
        unit //= 10
    return 0


cdef char* write_digits(char* out, int64_t digits, int places) noexcept:
    """Writes digits / 10^places without zeros at its end, but with a digit on each side of the point."""
    cdef char backwards[LONGEST_NUMBER]
    cdef int count = 0
    while places > 1 and digits % 10 == 0:
        digits //= 10
        places -= 1
    while digits or count <= places:
        backwards[count] = c"0" + digits % 10
        digits //= 10
        count += 1
    while count:
        count -= 1
        out[0] = backwards[count]
        out += 1
        if count == places:
            out[0] = c"."
            out += 1
    return out


cdef char* write_number(char* out, double x) except NULL:
    """Writes repr(x), and returns where it ends."""
    cdef int places = 1
    cdef int64_t digits = shortest_digits(fabs(x), &places) if 1e-4 <= fabs(x) < 1e15 else 0
    if digits or x == 0.0:
        out[0] = c"-"
        return write_digits(out + (signbit(x) != 0), digits, places)
    cdef char* text = PyOS_double_to_string(x, c"r", 0, Py_DTSF_ADD_DOT_0, NULL)
    cdef size_t length = strlen(text)
    memcpy(out, text, length)
    PyMem_Free(text)
    return out + length


def format_decimals(const double[:, :] values):
    """Each row's numbers with commas between them. A NaN is left empty."""
    cdef list held = [], rows = []
    cdef char* line = <char*>room(held, values.shape[1] * LONGEST_NUMBER)
    cdef char* end
    cdef Py_ssize_t row, column
    for row in range(values.shape[0]):
        end = line
        for column in range(values.shape[1]):
            if column:
                end[0] = c","
                end += 1
            if not isnan(values[row, column]):
                end = write_number(end, values[row, column])
        rows.append(line[:end - line].decode("ascii"))
    return rows
