"""Indices, such as serotypes or age classes, and the names that have an element for each of their labels."""

import itertools
import math
from collections import Counter
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

Label: TypeAlias = str | int | float
_LISTED = 12  # The most labels in one message.


@dataclass(frozen=True, eq=False)
class Index:
    """A list of labels. Their positions count from 1."""

    name: str
    labels: Sequence[Label]  # As results show them. An index that was given as a count has 1, 2, ...
    spellings: Sequence[str]  # As they stand in the names of elements: the labels if all are names, else positions.
    positions: Mapping[str, int]  # By the text of each label.

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def is_counted(self) -> bool:
        """Whether its labels are just its positions."""
        return list(self.labels) == list(range(1, len(self) + 1))

    @property
    def described(self) -> str:
        """A sentence about its range, for messages."""
        if self.is_counted:
            return f"'{self.name}' counts from 1 to {len(self)}."
        listed = ", ".join(map(str, self.labels[:_LISTED])) + (", ..." if len(self) > _LISTED else "")
        return f"'{self.name}' counts from 1 to {len(self)}, with the labels {listed}."


@dataclass(frozen=True, eq=False)
class IndexedName:
    """A state, parameter, definition or series with indices. Its elements have names such as `y[1,2]`.

    Not every element need exist. Those that do are among the model's names.
    """

    name: str
    indices: tuple[Index, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.indices))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def dims(self) -> tuple[str, ...]:
        """Its dimensions in results. An index that comes twice gives `age` and `age_2`."""
        seen: Counter[str] = Counter()
        dims = []
        for index in self.indices:
            seen[index.name] += 1
            dims.append(index.name if seen[index.name] == 1 else f"{index.name}_{seen[index.name]}")
        return tuple(dims)

    @property
    def outline(self) -> str:
        """The name with its indices, as in `contact[age, age]`."""
        return f"{self.name}[{', '.join(index.name for index in self.indices)}]"

    def element(self, positions: Sequence[int]) -> str:
        """Return the name of the element at these positions, which count from 1."""
        return f"{self.name}[{','.join([index.spellings[at - 1] for index, at in zip(self.indices, positions)])}]"

    @cached_property
    def places(self) -> dict[str, int]:
        """For each element that could exist, its flat place in an array of this shape."""
        subscripts = itertools.product(*(index.spellings for index in self.indices))
        return {f"{self.name}[{','.join(each)}]": place for place, each in enumerate(subscripts)}

    def elements(self, existing: Container[str]) -> list[str]:
        """Return the names of the elements that exist, with the last index running fastest."""
        return [element for element in self.places if element in existing]


def bare_name(name: str) -> str:
    """Return a name without its subscripts: `y` for the element `y[1,2]`, and for `y` itself."""
    return name.partition("[")[0]


def by_bare_name(names: Iterable[str]) -> dict[str, list[str]]:
    """Group the elements of each name, in the order in which they come."""
    groups: dict[str, list[str]] = {}
    for name in names:
        groups.setdefault(bare_name(name), []).append(name)
    return groups


def listed_names(names: Iterable[str]) -> str:
    """List names for a message. More than two elements of one name are counted, and shown by the first and the last."""
    return ", ".join(
        f"{elements[0]} to {elements[-1]} ({len(elements):,} elements)" if len(elements) > 2 else ", ".join(elements)
        for elements in by_bare_name(names).values()
    )
