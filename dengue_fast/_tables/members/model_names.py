"""Tell which of the model's names a cell stands for, or was probably meant for."""

import difflib
import re
from collections.abc import Callable, Collection, Mapping

from dengue_fast._errors import is_slip, shown, suggest
from dengue_fast._language.parser import normal_name
from dengue_fast._model.spec import Quantity
from dengue_fast._tables.headings import NameMatcher


class ModelNames:
    """The model's parameters and states, and the spellings that stand for them. A state S may be `initial_S`."""

    def __init__(
        self,
        quantities: Mapping[str, Quantity],
        states: Collection[str],
        overridden: Collection[str],
        spelling: Callable[[str], str] = str,
    ) -> None:
        self.quantities, self.overridden = quantities, overridden
        self._spelling = spelling
        self._name_of = {f"initial_{state}": state for state in states} | {name: name for name in quantities}
        self._spellings = list(self._name_of)
        self._matcher = NameMatcher(self._spellings)

    def find(self, cell: str) -> str | None:
        """Return the name that the cell stands for, if there is exactly one."""
        found = self._matcher.positions(self._spelling(cell))
        return self._name_of[self._spellings[found[0]]] if len(found) == 1 else None

    def has(self, cell: str) -> bool:
        """Whether the cell stands for one of the names."""
        return self.find(cell) is not None

    def resembles(self, cell: str) -> bool:
        """Whether the cell is spelt much like one of the names."""
        return bool(difflib.get_close_matches(cell[:100], self._spellings, n=1, cutoff=0.75))

    def is_exact(self, cell: str) -> bool:
        """Whether the cell is one of the names, in the same letter case."""
        return normal_name(self._spelling(cell)) in self._name_of

    def is_near_miss(self, cell: str, given: Collection[str]) -> bool:
        """Whether a cell that is no name is likely meant for one that is neither `given` nor overridden."""
        if any(spelling.startswith(f"{_without_units(cell)}[") for spelling in self._spellings):
            return True  # It names an element that does not exist.
        return any(
            _is_misspelt(_without_units(cell), spelling)
            for spelling, name in self._name_of.items()
            if name not in given and name not in self.overridden
        )

    def unknown_name_message(self, cell: str) -> str:
        """Say that the cell is none of the names, and offer those that may be meant."""
        spelling = normal_name(cell)
        alike = [repr(self._spellings[at]) for at in self._matcher.positions(cell)]
        if alike:
            remedy = f"Letter case tells {' from '.join(alike)}: write the one that you mean."
        else:
            known = self._spellings if spelling.casefold().startswith("init") else self.quantities
            remedy = suggest(self.find(_without_units(cell)) or spelling, known)
        return f"{shown(cell)} is not a parameter or a state of the model. {remedy}"


def _without_units(cell: str) -> str:
    """Return what stands before any bracket, as in "gamma (1/day)"."""
    return re.split(r"\s*[(\[]", normal_name(cell))[0]


def _is_misspelt(typed: str, name: str) -> bool:
    """Whether `typed` is `name` with a slip. Siblings, such as mu_h and mu_v, or muEL and muLL, are no slips."""
    a, b = (re.sub(r"[\W_]", "", text.casefold()) for text in (typed, name))
    if a == b:
        return len(a) > 1 or typed == name
    stems = {re.split(r"[\W_]|(?<=[a-z])(?=[A-Z])", text)[0].casefold() for text in (typed, name)}
    siblings = len(stems) == 1 and len(a) == len(b) and sorted(a) != sorted(b)
    return max(len(a), len(b)) > 3 and not siblings and is_slip(typed, name)
