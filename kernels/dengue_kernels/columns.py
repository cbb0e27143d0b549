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
        for field in dataclasses.fields(self):  # type: ignore[arg-type]
            value = getattr(self, field.name)
            if isinstance(value, np.ndarray | Columns):
                yield field.name, value

    def __len__(self) -> int:
        _, first = next(self._columns())
        return len(first) if isinstance(first, Columns) else int(first.shape[-1])

    def changed(self, **fields: Any) -> Self:
        """Return a copy in which these fields have new values."""
        return dataclasses.replace(self, **fields)  # type: ignore[type-var]

    def take(self, which: Array | slice) -> Self:
        """Return the columns that a mask, a list of places or a slice selects."""
        taken = {
            name: value.take(which) if isinstance(value, Columns) else value[..., which]
            for name, value in self._columns()
        }
        return self.changed(**taken)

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
