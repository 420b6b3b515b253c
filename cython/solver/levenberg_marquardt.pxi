# Levenberg-Marquardt on a tape of residuals Ω(c), with J = ∂Ω/∂c and E = Σ Ωᵢ ∇²Ωᵢ.

from libc.math cimport INFINITY, fabs, sqrt

import numpy as np

from qlaift._base.errors import SolveError


cdef enum Outcome:
    CONVERGED, STALLED, RANK_DEFICIENT, NOT_FINITE, NO_MINIMUM


cdef enum:
    MAX_ITERATIONS = 500
    MAX_FINISHING = 100
    MAX_CHORDS = 12


# A step's size is the largest share by which it moves any parameter, so that a large one hides no other.
cdef double NEAR_ZERO = 1e-3     # a smaller parameter counts as this large
cdef double NEARLY_THERE = 1e-7  # below this, comparing costs is comparing rounding errors
cdef double SOLVED = 1e-12       # a step this small is the last
cdef double ROUNDING = 1e-9      # a step that stops shrinking below this is rounding error
cdef double SLOW = 0.3           # a finishing step should shrink by more than this
cdef double CAUTIOUS = 0.5       # the largest step when bold ones have failed


cdef class LevenbergMarquardt:
    """Solves in place: the parameters are the argument of the residuals' tape."""

    cdef Tape tape
    cdef Py_ssize_t m, n
    cdef readonly Py_ssize_t iterations
    cdef Jacobian plan
    cdef LU lu         # of J if it is square, else of K = I + R⁻ᵀ E R⁻¹
    cdef QR qr, damped
    cdef bint is_square
    cdef bint has_factor     # of a Jacobian somewhere near
    cdef bint is_current     # ... and at the present parameters
    cdef bint has_curvature  # K is factored at the present parameters
    cdef list owned
    cdef double* jacobian
    cdef double* curvature
    cdef double* scale
    cdef double* norms   # of J's columns and rows at the step before
    cdef double* widest  # the largest scale met, which keeps damping steady
    cdef double* step
    cdef double* previous
    cdef double* residual
    cdef double* work

    def __init__(self, Tape tape):
        self.tape, self.m, self.n, self.owned = tape, tape.output.size, tape.argument.size, []
        m, n = self.m, self.n
        self.is_square = m == n
        self.plan, self.lu = Jacobian(tape, tape.inputs[:1]), LU(n)
        self.qr = QR(m, n) if m > n else None
        self.jacobian, self.curvature = scratch(self.owned, m * n), scratch(self.owned, n * n if m > n else 0)
        self.scale, self.widest = scratch(self.owned, n), scratch(self.owned, n)
        self.step, self.work = scratch(self.owned, m + n), scratch(self.owned, m + n)
        self.norms = scratch(self.owned, m + n)
        self.previous, self.residual = scratch(self.owned, n), scratch(self.owned, m)

    cdef inline double* parameters(self) noexcept nogil:
        return self.tape.arenas.value + self.tape.argument.offset

    cdef inline double* residuals(self) noexcept nogil:
        return self.tape.arenas.value + self.tape.output.offset

    cdef int inner_solves_succeed(self) except -1 with gil:
        try:
            self.tape.sweep_values()
        except SolveError:
            return False
        return True

    cdef double evaluate(self) except -1.0 nogil:
        """The cost ‖Ω‖², infinite where Ω is not finite."""
        self.is_current = self.has_curvature = False
        if not self.tape.has_solves:
            self.tape.sweep_values()
        elif not self.inner_solves_succeed():
            return INFINITY
        cdef double cost = v_dot(self.m, self.residuals(), self.residuals())
        return cost if cost == cost else INFINITY

    cdef int linearise(self) except -1 nogil:
        """Takes and factors J at the present parameters."""
        cdef Py_ssize_t i, n = self.n
        if self.is_current:
            return CONVERGED
        self.has_factor = False
        self.plan.fill(self.tape, self.jacobian)
        clear(n, self.scale)
        for i in range(self.m):
            v_chain(n, self.jacobian + i * n, self.jacobian + i * n, self.scale, False)
        if not finite(n, self.scale):
            return NOT_FINITE
        for i in range(n):
            self.scale[i] = sqrt(self.scale[i])
        if self.is_square:
            self.has_factor = self.lu.factor(self.jacobian)
        elif self.m > n:
            self.qr.load(self.m, self.jacobian)
            self.has_factor = self.qr.factor()
        self.is_current = self.has_factor
        return CONVERGED if self.has_factor else RANK_DEFICIENT

    cdef int push(self, const double* direction) except -1 nogil:
        """A tangent sweep along the parameters alone."""
        self.tape.open_tangents()
        copy(self.n, direction, self.tape.arenas.tangent + self.tape.argument.offset)
        return self.tape.sweep_tangents()

    cdef int times_curvature(self, const double* direction, double* out, bint is_repeat) except -1 nogil:
        """out = E direction. `is_repeat` says that the last sweep was that of another such product."""
        self.push(direction)
        if is_repeat:
            self.tape.repeat_second(self.residuals())
        else:
            self.tape.sweep_second(self.tape.to_inputs, self.residuals(), NULL)
        copy(self.n, self.tape.arenas.second + self.tape.argument.offset, out)
        return 0

    cdef int factor_curvature(self) except -1 nogil:
        cdef Py_ssize_t j, n = self.n
        cdef double* row
        if not self.has_curvature:
            for j in range(n):
                row = self.curvature + j * n
                clear(n, row)
                row[j] = 1.0
                self.qr.solve_r(row)
                self.times_curvature(row, row, j > 0)
                self.qr.solve_r_transposed(row)
                row[j] += 1.0
            self.has_curvature = self.lu.factor(self.curvature)
        return CONVERGED if self.has_curvature else RANK_DEFICIENT

    cdef int solve_hessian(self, double* x) except -1 nogil:
        """x ← (JᵀJ + E)⁻¹ x: by refinement while E is small, else through K."""
        cdef Py_ssize_t n = self.n, done
        cdef double* target = self.previous
        cdef double change, last = 1.0
        copy(n, x, target)
        if not self.has_curvature:
            self.qr.solve_normal(x)
            for done in range(MAX_CHORDS):
                self.times_curvature(x, self.work, done > 0)
                v_axpy(n, -1.0, target, self.work)
                self.qr.solve_normal(self.work)
                v_axpy(n, 1.0, x, self.work)
                v_axpy(n, -1.0, self.work, x)
                change = self.scaled_share(self.work, x)
                if change * change <= 1e-13 * last and change <= 1e-9:  # what the next step would change
                    return CONVERGED
                if not change < SLOW * last:
                    break
                last = change
        if self.factor_curvature() != CONVERGED:
            return RANK_DEFICIENT
        copy(n, target, x)
        self.qr.solve_r_transposed(x)
        self.lu.solve(x)
        self.qr.solve_r(x)
        return CONVERGED

    cdef double scaled_share(self, const double* part, const double* whole) noexcept nogil:
        """‖part‖ / ‖whole‖, with each parameter scaled by its effect on the residuals."""
        cdef double moved = 0.0, size = 0.0
        cdef Py_ssize_t j
        for j in range(self.n):
            moved += (self.scale[j] * part[j]) ** 2
            size += (self.scale[j] * whole[j]) ** 2
        return 0.0 if moved == 0.0 else sqrt(moved / size)

    cdef double step_size(self, double near_zero) noexcept nogil:
        return v_largest_share(self.n, self.step, self.parameters(), near_zero)

    cdef bint is_rounding(self, double size) noexcept nogil:
        """Whether the step is small enough to be noise: beside its parameter, the others, or the misses."""
        cdef double moved = 0.0
        cdef Py_ssize_t j
        for j in range(self.n):
            moved += (self.scale[j] * self.step[j]) ** 2
        return (
            size <= ROUNDING or self.scaled_share(self.step, self.parameters()) <= SOLVED
            or moved <= SOLVED * SOLVED * v_dot(self.m, self.residuals(), self.residuals())
        )

    cdef bint has_steady_jacobian(self) noexcept nogil:
        """Whether J is as it was at the last call. Then the problem is linear across the step, in any units."""
        cdef Py_ssize_t k, n = self.n
        cdef const double* row
        cdef double norm
        cdef bint is_steady = True
        for k in range(n + self.m):
            row = self.jacobian + (k - n) * n
            norm = self.scale[k] if k < n else sqrt(v_dot(n, row, row))
            # A best fit may have residuals that hardly depend on the parameters.
            if k < n or self.is_square:
                is_steady &= fabs(norm - self.norms[k]) <= 1e-6 * norm
            self.norms[k] = norm
        return is_steady

    cdef int undamped_step(self, bint newton) except -1 nogil:
        """Sets `step` from the factor at hand. Gauss-Newton, unless `newton` asks for E too."""
        if self.is_square or (self.is_current and not newton):
            v_scale(self.m, -1.0, self.residuals(), self.step)
            if self.is_square:
                self.lu.solve(self.step)
            else:
                self.qr.solve_least_squares(self.step)
            return CONVERGED
        # With an old factor the gradient must still be the present one, or the fixed point moves.
        self.tape.sweep_adjoints(self.tape.to_inputs, self.residuals())
        v_scale(self.n, -1.0, self.tape.arenas.adjoint + self.tape.argument.offset, self.step)
        if newton:
            return self.solve_hessian(self.step)
        self.qr.solve_normal(self.step)
        return CONVERGED

    cdef bint damped_step(self, double damping) except -1 nogil:
        cdef Py_ssize_t j
        if self.damped is None:  # most fits never damp
            with gil:
                self.damped = QR(self.m + self.n, self.n)
        self.damped.load(self.m, self.jacobian)
        for j in range(self.n):
            self.damped.column(j)[self.m + j] = sqrt(damping) * (self.widest[j] or 1.0)
        if not self.damped.factor():
            return False
        v_scale(self.m, -1.0, self.residual, self.step)
        clear(self.n, self.step + self.m)
        self.damped.solve_least_squares(self.step)
        return True

    cdef int follow(self, bint for_value) except -1 nogil:
        """After a small move of the inputs, closes in with the last solution's factor."""
        cdef double size, last = INFINITY
        self.iterations = 0
        while self.has_factor and self.iterations < MAX_CHORDS and self.evaluate() < INFINITY:
            self.iterations += 1
            self.undamped_step(False)
            size = self.step_size(NEAR_ZERO)
            if for_value and size <= SOLVED / 2 and size < SLOW * last < INFINITY and self.step_size(0.0) <= ROUNDING:
                v_axpy(self.n, 1.0, self.step, self.parameters())
                return CONVERGED
            # An old factor proves nothing until its steps are seen to shrink, and derivatives need a fresh one.
            if size <= SOLVED / 2:
                return self.finish()
            if not size < SLOW * last:
                return self.finish() if size <= NEARLY_THERE else STALLED
            v_axpy(self.n, 1.0, self.step, self.parameters())
            if not for_value and size * size <= SOLVED / 4 * last < INFINITY:  # the next step can be the fresh one
                return self.finish() if self.evaluate() < INFINITY else STALLED
            last = size
        return STALLED

    cdef int finish(self) except -1 nogil:
        """Undamped steps, accepted without comparing costs, down to rounding level."""
        cdef double size, last = INFINITY
        cdef int outcome, slow = 0, _
        cdef bint is_newton = self.is_square, is_last
        clear(self.m + self.n, self.norms)
        for _ in range(MAX_FINISHING):
            outcome = self.linearise()
            if outcome == CONVERGED:
                outcome = self.undamped_step(is_newton)
            if outcome != CONVERGED:
                return outcome
            size = self.step_size(NEAR_ZERO)
            is_last = size <= SOLVED and self.step_size(0.0) <= ROUNDING
            if not is_last and self.has_steady_jacobian():
                is_last = size <= SOLVED or (not size < (SLOW if is_newton else 1.0) * last and self.is_rounding(size))
            if not is_last and not size < SLOW * last:
                slow += is_newton and size < 100 * NEARLY_THERE
                if slow > 5:
                    return RANK_DEFICIENT  # so near a solution, Newton's method is slow only if that is singular
                is_newton |= self.tape.has_second_order
            v_axpy(self.n, 1.0, self.step, self.parameters())
            self.iterations += 1
            if self.evaluate() == INFINITY:
                return NOT_FINITE
            if is_last:
                self.is_current = True  # so small a step leaves J as it was
                return CONVERGED
            last = size
        return STALLED

    cdef int confirm_minimum(self) except -1 nogil:
        """Checks for a minimum: steps also vanish at a maximum or a saddle, where a symmetric guess may stay."""
        cdef Py_ssize_t i, k, n = self.n
        cdef double* rows = self.curvature
        if self.is_square or not self.tape.has_second_order:
            return CONVERGED
        if self.factor_curvature() != CONVERGED:
            return RANK_DEFICIENT
        # K is positive definite if every pivot is. Its copy is eliminated in place, and its factor serves the adjoint.
        for k in range(n):
            if not rows[k * n + k] > 0.0:
                return NO_MINIMUM
            for i in range(k + 1, n):
                v_axpy(n - k, -rows[i * n + k] / rows[k * n + k], rows + k * n + k, rows + i * n + k)
        return CONVERGED

    cdef double gain(self, double cost, double trial) noexcept nogil:
        """The fall in cost over the fall that the linear model predicted."""
        cdef Py_ssize_t i
        cdef double moved, predicted = 0.0
        for i in range(self.m):
            moved = v_dot(self.n, self.jacobian + i * self.n, self.step)
            predicted -= moved * (2 * self.residual[i] + moved)
        return (cost - trial) / predicted if predicted > 0.0 else 1.0

    cdef int minimise(self, bint is_cautious) except -1 nogil:
        """Converges from the present parameters. On failure it leaves the best ones found."""
        cdef double trial, growth, damping = 0.0, cost = self.evaluate()
        cdef Py_ssize_t j, n = self.n
        cdef int outcome, regular
        self.iterations = 0
        if cost == INFINITY:
            return NOT_FINITE
        clear(n, self.widest)
        while self.iterations < MAX_ITERATIONS:
            self.iterations += 1
            outcome = self.linearise()
            if outcome == NOT_FINITE or self.m < n:
                return outcome
            regular = outcome == CONVERGED
            for j in range(n):
                self.widest[j] = max(self.widest[j], self.scale[j])
            copy(n, self.parameters(), self.previous)
            copy(self.m, self.residuals(), self.residual)
            if regular:
                self.undamped_step(False)
                if self.step_size(NEAR_ZERO) <= NEARLY_THERE:
                    return self.finish()
            elif damping == 0.0:
                damping = 1e-6
            growth = 2.0
            while True:
                trial = INFINITY
                if damping == 0.0 or self.damped_step(damping):
                    if is_cautious and self.step_size(0.1) > CAUTIOUS:
                        v_scale(n, CAUTIOUS / self.step_size(0.1), self.step, self.step)
                    v_axpy(n, 1.0, self.step, self.parameters())
                    trial = self.evaluate()
                if trial < cost:
                    break
                copy(n, self.previous, self.parameters())
                damping, growth = (growth * damping or 1e-6), 2 * growth
                if damping > 1e16:
                    return self.settle(cost)
            damping *= max(1.0 / 10, 1.0 - (2 * self.gain(cost, trial) - 1.0) ** 3)
            if damping < 1e-20 and regular:
                damping = 0.0
            if cost - trial <= 1e-12 * cost:
                return self.settle(trial)
            cost = trial
        return STALLED if self.linearise() == CONVERGED else RANK_DEFICIENT

    cdef int settle(self, double cost) except -1 nogil:
        """The outcome once the cost no longer falls: either rounding hides the progress, or there is no solution."""
        cdef double* best = self.widest  # free once damping has ended
        copy(self.n, self.parameters(), best)
        self.evaluate()
        cdef int outcome = self.finish()
        if outcome == CONVERGED and (
            self.is_square or v_dot(self.m, self.residuals(), self.residuals()) <= cost * (1 + 1e-6) + 1e-24
        ):
            return CONVERGED
        copy(self.n, best, self.parameters())
        self.evaluate()
        return RANK_DEFICIENT if self.linearise() == RANK_DEFICIENT or outcome == RANK_DEFICIENT else STALLED

    def state(self):
        """The current parameters, residuals and J."""
        if not self.tape.has_solves:  # an inner solve that failed has no derivatives
            self.plan.fill(self.tape, self.jacobian)
        jacobian = snapshot(self.m * self.n, self.jacobian).reshape(self.m, self.n)
        return snapshot(self.n, self.parameters()), snapshot(self.m, self.residuals()), jacobian

    def curvature_in_r(self):
        """R of J = Q R, and R⁻ᵀ E R⁻¹, at a best fit."""
        if self.m <= self.n or self.linearise() != CONVERGED:
            raise ValueError("not at a regular best fit")
        self.has_curvature = False  # confirm_minimum may have eliminated the copy of K
        self.factor_curvature()
        return self.qr.r(), snapshot(self.n * self.n, self.curvature).reshape(self.n, self.n) - np.eye(self.n)
