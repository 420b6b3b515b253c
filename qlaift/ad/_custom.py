"""Functions with rules of the user's own, and checkpoints."""

import math
from functools import wraps
from typing import Any, NamedTuple

import numpy as np

from qlaift import _tape
from qlaift._base.errors import InputError, UnsupportedError
from qlaift._base.types import Floats
from qlaift.ad import _scope
from qlaift.ad._array import Array, Shape, append, emit, finish, is_taped, new_input, operand, plain
from qlaift.ad._transforms import Function, Recording

_Point = tuple[Floats, Floats, Floats]


class _Rules(NamedTuple):
    """The user's callables, between the node's flat arrays and the shapes that they expect."""

    name: str
    function: Function
    user_vjp: Function
    user_jvp: Function | None
    shape_in: Shape
    shape_out: Shape

    def _checked(self, result: Any, shape: Shape, rule: str) -> Floats:
        array = plain(result, f"the {rule} of {self.name}")
        if array.shape != shape:
            raise InputError(f"the {rule} of {self.name} has the shape {array.shape}, not {shape}.")
        return array.ravel()

    def _shaped_vjp(self, x: Any, y: Any, seed: Any) -> Any:
        return self.user_vjp(x.reshape(self.shape_in), y.reshape(self.shape_out), seed.reshape(self.shape_out))

    def value(self, x: Floats) -> Floats:
        return self._checked(self.function(x.reshape(self.shape_in)), self.shape_out, "value")

    def vjp(self, x: Floats, y: Floats, seed: Floats) -> Floats:
        return self._checked(self._shaped_vjp(x, y, seed), self.shape_in, "vjp")

    def jvp(self, x: Floats, y: Floats, direction: Floats) -> Floats:
        if self.user_jvp is None:
            return np.array([self.vjp(x, y, seed) @ direction for seed in np.eye(len(y))])
        moved = self.user_jvp(x.reshape(self.shape_in), y.reshape(self.shape_out), direction.reshape(self.shape_in))
        return self._checked(moved, self.shape_out, "jvp")

    def vjp_tangent(self, point: _Point, direction: _Point) -> Floats:
        """Second order comes from recording the user's vjp."""
        n, m = len(point[0]), len(point[1])
        try:
            recording = Recording(lambda z: self._shaped_vjp(z[:n], z[n : n + m], z[n + m :]), np.concatenate(point))
        except UnsupportedError as error:
            raise UnsupportedError(f"second derivatives of {self.name} need a vjp that can be taped: {error}") from None
        return self._checked(recording.jvp(np.concatenate(point), np.concatenate(direction))[1], self.shape_in, "vjp")


def custom(function: Function, *, vjp: Function, jvp: Function | None = None) -> Function:
    """Gives y = function(x), which works on plain arrays, derivatives on the tape.

    vjp(x, y, seed) returns seed · ∂y/∂x. jvp(x, y, direction) returns ∂y/∂x · direction; without it, forward
    sweeps call vjp once for each entry of y.
    """
    name = getattr(function, "__name__", "a custom function")

    def taped(x: Any) -> Any:
        argument = operand(x)
        if not isinstance(argument, Array):
            return function(x)
        scope = argument._value.scope
        example = scope.evaluate(scope.reach(argument._value)).reshape(argument.shape)
        shape = plain(function(example), f"the value of {name}").shape
        rules = _Rules(name, function, vjp, jvp, argument.shape, shape)
        return emit(lambda slots: _tape.Custom(name, slots[0], math.prod(shape), rules), [argument], shape)

    return taped


def checkpoint(function: Function) -> Function:
    """Makes a call of `function` keep only its results; each sweep computes its inner values again.

    It returns an array or a tuple of arrays. Work on closed-over values alone stays outside the checkpoint,
    so pass the state of a loop as arguments.
    """

    @wraps(function)
    def checkpointed(*arguments: Any, **options: Any) -> Any:
        outer = _scope.current()
        if outer is None or not is_taped(arguments):
            return function(*arguments, **options)
        with _scope.opened(outer) as body:
            result = function(*_inputs(body, arguments), **options)
            parts = [operand(part) for part in (result if isinstance(result, tuple) else (result,))]
            flat = [part.ravel() for part in parts]
            shape = finish(body, flat[0] if len(flat) == 1 else np.concatenate(flat))
        joined = append(outer, _tape.Checkpoint(body.tape, body.sources), shape)
        ends = np.cumsum([part.size for part in parts]).tolist()
        results = tuple(
            Array(joined[end - part.size : end]._value, part.shape, isinstance(part, Array) and part._is_mask)
            for part, end in zip(parts, ends, strict=True)
        )
        return results if isinstance(result, tuple) else results[0]

    return checkpointed


def _inputs(body: _scope.Scope, value: Any) -> Any:
    """`value`, with each taped array in it replaced by a new input of `body`."""
    if isinstance(value, Array):
        return new_input(body, value)
    if type(value) in (list, tuple):
        return type(value)(_inputs(body, item) for item in value)
    if not is_taped(value):
        return value
    raise UnsupportedError(
        f"ad.checkpoint takes arrays, or plain lists and tuples of them, not {type(value).__name__}."
    )
