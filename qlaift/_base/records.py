"""Immutable values with named fields."""

from dataclasses import dataclass, field, fields
from operator import attrgetter
from typing import Any, TypeVar, dataclass_transform

_Class = TypeVar("_Class", bound=type[Any])


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
def record(cls: _Class) -> _Class:
    """A frozen dataclass, except that mypy alone refuses changes.

    Python compiles six methods for each frozen one, which would add a tenth to start-up. This compiles one.
    """
    cls.__doc__ = cls.__doc__ or cls.__name__  # or it would be made from the signature
    names = [each.name for each in fields(dataclass(eq=False, repr=False)(cls))]
    key = attrgetter("__class__", *names)
    methods = {
        "__eq__": lambda self, other: key(self) == key(other) if type(other) is type(self) else NotImplemented,
        "__hash__": lambda self: hash(key(self)),
        "__repr__": lambda self: f"{cls.__name__}({', '.join(f'{name}={getattr(self, name)!r}' for name in names)})",
    }
    for name, method in methods.items():
        setattr(cls, name, method)
    return cls
