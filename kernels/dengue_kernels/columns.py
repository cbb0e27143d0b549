"""A base for dataclasses that hold one column for each member, attractor or root."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Iterator
from typing import Any, Self

import numpy as np

from dengue_kernels.arrays import Array


class Columns:
    """A dataclass whose arrays all have the same last axis.

    Fields that are `Columns` themselves are treated likewise. Any other field is shared by all columns.
    """

    def _columns(self) -> Iterator[tuple[str, Any]]:
        values = vars(self)
        return ((name, values[name]) for name in _field_names(self) if isinstance(values[name], _COLUMN_TYPES))

    def __len__(self) -> int:
        _, first = next(self._columns())
        return len(first) if isinstance(first, Columns) else int(first.shape[-1])

    def changed(self, **fields: Any) -> Self:
        """Return a copy in which these fields have new values. It does what `dataclasses.replace` does, but sooner."""
        old, copy = vars(self), object.__new__(type(self))
        new = vars(copy)
        new.update({name: old[name] for name in _field_names(self)})
        if not fields.keys() <= new.keys():
            raise TypeError(f"{type(self).__name__} has no field {min(fields.keys() - new.keys())}.")
        new.update(fields)
        return copy

    def take(self, which: Array | slice) -> Self:
        """Return the columns that a mask, a list of places or a slice selects."""
        if not isinstance(which, slice):
            which = np.asarray(which)
            which = np.arange(len(self))[which] if which.dtype == bool else which
        return self.changed(**{name: _taken(value, which) for name, value in self._columns()})

    def put(self, which: Array | slice, other: Self) -> None:
        """Overwrite the selected columns, in place, with those of `other`."""
        for name, value in self._columns():
            if isinstance(value, Columns):
                value.put(which, getattr(other, name))
            else:
                value[..., which] = getattr(other, name)

    @classmethod
    def join(cls, parts: Iterable[Self]) -> Self:
        """Return the columns of all the parts, one after another. There must be at least one part."""
        first, *rest = parts
        joined = {}
        for name, value in first._columns():
            values = [value, *(getattr(part, name) for part in rest)]
            joined[name] = value.join(values) if isinstance(value, Columns) else np.concatenate(values, axis=-1)
        return first.changed(**joined)


_COLUMN_TYPES = (np.ndarray, Columns)
_FIELD_NAMES: dict[type, tuple[str, ...]] = {}  # Of each subclass, since `dataclasses.fields` is slow.


def _taken(value: Any, which: Array | slice) -> Any:
    """Return some columns of one field. For places, `take` is quicker than indexing."""
    if isinstance(value, Columns):
        return value.take(which)
    return value[..., which] if isinstance(which, slice) else value.take(which, axis=-1)


def _field_names(columns: Any) -> tuple[str, ...]:
    kind = type(columns)
    if kind not in _FIELD_NAMES:
        _FIELD_NAMES[kind] = tuple(field.name for field in dataclasses.fields(kind))
    return _FIELD_NAMES[kind]
