"""Names for the model file: the SBML's own ids, wherever a model file allows them."""

import itertools
import re
from collections.abc import Collection, Iterable

from dengue_fast._model.scope import LONGEST_NAME, RESERVED

_TAKEN = (*RESERVED, "pi", "and", "or", "not")
_ROOM_FOR_A_NUMBER = 6  # Characters at the end of a long name, for a suffix such as _12.


class FileNames:
    """Hands out names that a model file allows, each once. `of` holds the name for each of the SBML file's ids."""

    def __init__(self, ids: Collection[str], uses_time: bool) -> None:
        self._barred = {*_TAKEN, *(f"initial_{id_}" for id_ in ids)}
        if uses_time:
            self._barred.add("t")
        self._used = {id_ for id_ in ids if self._fits(id_)}
        self._counters: dict[str, Iterable[int]] = {}
        self.of = {id_: id_ if self._fits(id_) else self.fresh(id_) for id_ in ids}

    def _fits(self, name: str) -> bool:
        """Whether a model file allows this name."""
        plain = re.fullmatch("[A-Za-z][A-Za-z0-9_]*", name)
        return bool(plain) and len(name) <= LONGEST_NAME and name not in self._barred

    def is_free(self, name: str) -> bool:
        """Whether a model file allows this name, and nothing has it yet."""
        return self._fits(name) and name not in self._used

    def fresh(self, wish: str) -> str:
        """Return a name like `wish` that nothing else has, and reserve it."""
        name = re.sub("[^A-Za-z0-9_]", "_", wish).lstrip("_")
        name = name if name[:1].isalpha() else f"x{name}"
        stem = name[: LONGEST_NAME - _ROOM_FOR_A_NUMBER]
        numbered = (f"{stem}_{count}" for count in self._counters.setdefault(stem, itertools.count(2)))
        candidates = itertools.chain([name[:LONGEST_NAME], f"{name}_"], numbered)
        name = next(candidate for candidate in candidates if self.is_free(candidate))
        self._used.add(name)
        return name
