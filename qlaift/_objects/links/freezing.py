"""Keeping the user's bootstraps as they are while the evaluation date is moved."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from qlaift._objects.links.user_curves import BOOTSTRAPPED, describe
from qlaift._objects.native import private_fields

Frozen = list[tuple[Any, Any]]  # curves, each with its reference date


@contextmanager
def bootstraps_frozen(curves: Iterable[Any]) -> Iterator[Frozen]:
    """Freezes the bootstrapped ones among some curves or handles. Yields those that the user had not frozen.

    A frozen curve passes no notice on. So no observer, such as a Hull-White model, has it fitted while only some of its
    helpers know the new date. It extrapolates meanwhile, as helpers then end later.
    """
    described = map(describe, curves)
    bootstraps = [curve for curve, curve_class in described if curve_class and curve_class.family in BOOTSTRAPPED]
    for curve in bootstraps:
        curve.discount(0.0)
    frozen = []
    with ExitStack() as undo:
        for curve in bootstraps:
            if not curve.allowsExtrapolation():
                curve.enableExtrapolation()
                undo.callback(curve.disableExtrapolation)
        for curve in reversed(bootstraps):  # so that they thaw in their order
            if hasattr(curve, "freeze") and not private_fields.is_frozen(curve):
                curve.freeze()
                undo.callback(curve.unfreeze)
                frozen.append((curve, curve.referenceDate()))
        yield frozen[::-1]


@contextmanager
def moving_ones_thawed(frozen: Frozen) -> Iterator[None]:
    """Unfreezes the curves whose reference dates have followed the evaluation date.

    Fitted on a later date, any other may take that date's pillars, and keep them.
    """
    with ExitStack() as undo:
        for curve, reference in frozen:
            if curve.referenceDate() != reference:
                undo.callback(curve.freeze)
                curve.unfreeze()
        yield
