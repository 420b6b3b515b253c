"""A curve on which a helper can be asked for its implied quote.

A helper points to the last curve that fitted it, and crashes QuantLib if asked after that was freed. One whose curve is
alive is asked there, which disturbs nothing. Any other is attached to a probe: a curve of ours, which outlives it.
"""

import gc
import threading
from collections.abc import Callable
from contextlib import suppress
from itertools import compress
from typing import Any, NamedTuple

import QuantLib as ql

from qlaift._base import versions
from qlaift._base.errors import InputError
from qlaift._dates.time import date
from qlaift._objects.native import memory, private_fields
from qlaift._objects.native.specimens import deposit


class _Attachment(NamedTuple):
    """A helper and its probe curve, which must live as long as the user holds the helper."""

    helper: Any
    curve: Any
    unused_count: int  # the helper's owners once the user has dropped it


_attachments: dict[int, _Attachment] = {}  # by helper
_lock = threading.Lock()


def _with_subclasses(kind: type) -> set[type]:
    return {kind}.union(*map(_with_subclasses, kind.__subclasses__()))


def _owns_a_curve(proxy: Any) -> bool:
    if "this" not in vars(proxy):  # another thread is building it
        return False
    curve = private_fields.as_curve(proxy) if isinstance(proxy, ql.YieldTermStructureHandle) else proxy
    return curve is not None and not private_fields.is_borrowed(curve)


def live_curves() -> dict[int, Any]:
    """By id, the curves that Python objects keep alive; not those that `gc.freeze` hides. Links come first."""
    kinds = _with_subclasses(ql.YieldTermStructure) | _with_subclasses(ql.YieldTermStructureHandle)
    objects = gc.get_objects()
    proxies = compress(objects, map(kinds.__contains__, map(type, objects)))
    return {memory.address(curve): curve for curve in map(private_fields.as_curve, filter(_owns_a_curve, proxies))}


def require_alive(curve: Any, known: Callable[[], dict[int, Any]] = live_curves) -> None:
    """Refuses a curve, or a linked handle, whose C++ object may have been freed."""
    target = curve.currentLink() if isinstance(curve, ql.YieldTermStructureHandle) else curve
    if private_fields.is_borrowed(target) and memory.address(target) not in known():
        raise InputError(
            "a handle of it points to a curve that may have been freed, which would crash QuantLib. Keep the handles "
            "that a MultiCurve returns, and the curve of any helper whose swap you price."
        )


def is_on_probe(helper: Any) -> bool:
    """Whether a helper is attached to a probe curve at present."""
    attachment = _attachments.get(private_fields.helper_id(helper))
    return attachment is not None and private_fields.curve_id(attachment.curve) == private_fields.term_structure_id(
        helper
    )


def _probe_curve(reference: Any, level: float, attached: list[Any]) -> Any:
    """A curve fitted to two deposits, which also takes up the `attached` helpers."""
    drivers = [deposit(level, "1M"), deposit(3 * level, "30Y")]
    bootstrap = ql.GlobalBootstrap(attached, [], 1e-14)
    kind = ql.GlobalPiecewiseLinearZero if versions.GLOBAL_BOOTSTRAP else ql.GlobalLinearSimpleZeroCurve
    return kind(reference, drivers, ql.Actual365Fixed(), bootstrap)


def _specimen(rate: Any) -> Any:
    today = ql.Settings.instance().evaluationDate
    return ql.GlobalLinearSimpleZeroCurve(today, [deposit(rate)], ql.Actual365Fixed(), ql.GlobalBootstrap(1e-14))


def probe(helper: Any, reference: int, level: float = 0.05) -> Any:
    """Attaches a helper to a curve whose forward differs from day to day, on which it is not fitted."""
    base_proxy = private_fields.as_helper(helper)
    with _lock:
        before = memory.owners(base_proxy)
        curve = _probe_curve(date(reference), level, [base_proxy, base_proxy])
        curve.enableExtrapolation()
        try:
            curve.discount(1.0)
            # Else a tick would have it fitted again, from within the helper's own calculation.
            (curve if versions.GLOBAL_BOOTSTRAP else private_fields.as_lazy_object(curve, _specimen)).freeze()
        finally:
            count = memory.owners(base_proxy) - before + memory.owners(private_fields.as_helper(deposit(0.0)))
            _attachments[memory.address(base_proxy)] = _Attachment(base_proxy, curve, count)
    return curve


def reattach_helpers(attached_curve: Any) -> None:
    """Gives a curve its helpers back after probing, by fitting it again. A frozen one is left as it is."""
    curve = None if attached_curve is None else private_fields.typed(attached_curve)
    if curve is not None and hasattr(curve, "recalculate") and not private_fields.is_frozen(curve):
        with suppress(RuntimeError):
            curve.recalculate()


def release_probes() -> None:
    """Frees the probe curves whose helpers nobody else holds."""
    with _lock:
        # A helper that goes may free a curve, and so that curve's helpers.
        while unowned := [
            key
            for key, attachment in _attachments.items()
            if memory.owners(attachment.helper) <= attachment.unused_count
        ]:
            for key in unowned:
                del _attachments[key]
