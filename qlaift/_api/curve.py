"""A curve described by the user's own QuantLib objects."""

from collections.abc import Mapping, Sequence
from typing import Any

import QuantLib as ql

from qlaift._base.errors import InputError
from qlaift._base.words import currency_code
from qlaift._dates.time import plain_date
from qlaift._objects.links.curve_options import CurveOptions, helpers_by_id, labelled, unwrapped
from qlaift._rates.curves.interpolation import interpolation_name
from qlaift._rates.market.model import smoothing


class Curve:
    """Gives a name to a QuantLib curve, `term_structure`. Its helpers and jumps are found if they are not given.

    `helpers` is a list, or a mapping from quote ids; `jumps` is a mapping from dates to their quotes.

    Three arguments state what no handle shows. `index` names the indexes that the curve forecasts. `discount` names the
    curve that discounts its helpers and the trades on those indexes. `currency` is its currency.

    Without `term_structure` qlaift fits the helpers itself, and the other options mean what they do in a market file.
    """

    def __init__(
        self,
        name: str,
        helpers: Sequence[Any] | Mapping[str, Any] = (),
        *,
        index: Any = None,
        discount: str | None = None,
        term_structure: Any = None,
        jumps: Mapping[Any, Any] | None = None,
        currency: str | None = None,
        interpolation: str | None = None,
        linear_until: Any = None,
        pillars: Sequence[Any] | None = None,
        weights: Sequence[float] | None = None,
        smoothing: float = 0.0,
    ) -> None:
        if not isinstance(name, str) or not name:
            raise InputError(f"a curve's name must be text, not {name!r}.")
        has_options = (
            interpolation or smoothing or any(option is not None for option in (linear_until, pillars, weights))
        )
        if term_structure is not None and has_options:
            raise InputError(f"curve {name}: term_structure fixes the fit. Drop it, or drop the options of the fit.")
        self.name = name
        self._options = CurveOptions(
            name=name,
            term_structure=unwrapped(term_structure),
            helpers=helpers_by_id(name, helpers),
            indexes=_indexes(index),
            discount=discount or None,
            currency=currency,
            jumps=jumps or {},
            interpolation=interpolation,
            linear_until=linear_until,
            pillars=None if pillars is None else labelled(pillars, f"curve {name}: pillars")[1],
            weights=None if weights is None else labelled(weights, f"curve {name}: weights")[1],
            smoothing=smoothing,
        )

    def __repr__(self) -> str:
        return f"<Curve {self.name} of {len(self._options.helpers)} helpers>"


def _indexes(index: Any) -> tuple[Any, ...]:
    if isinstance(index, list | tuple):
        return tuple(index)
    return () if index is None else (index,)


def parsed_options(curves: Any) -> list[CurveOptions]:
    """The options of a market's curves, with their dates, tenors and names parsed."""
    curves = [curves] if isinstance(curves, Curve) else labelled(curves, "curves")[1]
    if not curves or not all(isinstance(curve, Curve) for curve in curves):
        raise InputError("a Market needs a list of qlaift.Curve objects. For files use qlaift.load.")
    parsed = []
    for curve in curves:
        try:
            parsed.append(_parsed(curve._options._replace(name=curve.name)))
        except InputError as error:
            raise InputError(f"curve {curve.name}: {error}") from None
    return parsed


def given_curves(curves: Any, discount: Any) -> tuple[list[CurveOptions], list[Any], Any]:
    """From the arguments of `from_quantlib`: the options of each `Curve`, the other curves, and that of `discount`."""
    kinds = Curve, ql.YieldTermStructure, ql.YieldTermStructureHandle
    curves = [curves] if isinstance(unwrapped(curves), kinds) else labelled(curves, "curves")[1]
    discount = None if isinstance(discount, str) else unwrapped(discount)
    curves = [*map(unwrapped, curves), *([] if discount is None else [discount])]
    if isinstance(discount, Curve) or not all(isinstance(curve, kinds) for curve in curves):
        raise InputError("curves= takes Curve objects and QuantLib curves, and discount= a QuantLib curve or a name.")
    named = [curve for curve in curves if isinstance(curve, Curve)]
    others = [curve for curve in curves if not isinstance(curve, Curve)]
    return parsed_options(named) if named else [], others, discount


def _tenors_or_dates(given: Sequence[Any]) -> tuple[Any, ...]:
    from qlaift._files.market.curves import read_pillars  # few markets of objects need the file readers
    from qlaift._files.tables.options import ReadOptions

    return tuple(read_pillars(list(map(plain_date, given)), ReadOptions())) if given else ()


def _jumps(given: Any) -> dict[int, Any]:
    is_mapping = isinstance(given, Mapping)
    days = [_tenors_or_dates([day])[0] for day in given] if is_mapping else []
    if not is_mapping or any(isinstance(day, str) for day in days):
        raise InputError("jumps must map each jump's date to its quote.")
    return dict(zip(days, given.values(), strict=True))


def _parsed(options: CurveOptions) -> CurveOptions:
    return options._replace(
        currency=options.currency and currency_code(options.currency),
        jumps=_jumps(options.jumps),
        interpolation=options.interpolation and interpolation_name(str(options.interpolation)),
        linear_until=None if options.linear_until is None else _tenors_or_dates([options.linear_until])[0],
        pillars=None if options.pillars is None else _tenors_or_dates(options.pillars),
        smoothing=smoothing(options.smoothing),
    )
