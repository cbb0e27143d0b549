"""Names for the model file: the SBML's own ids, wherever a model file allows them."""

import itertools
import re
from collections.abc import Collection, Iterable

from dengue_fast._model.scope import LONGEST_NAME, RESERVED

_TAKEN = (*RESERVED, "pi", "and", "or", "not")
_ROOM_FOR_A_NUMBER = 6


class FileNames:
    def __init__(self, ids: Collection[str], uses_time: bool) -> None:
        self._barred = {*_TAKEN, *(f"initial_{id_}" for id_ in ids), *("t" * uses_time)}
        self._used = {id_ for id_ in ids if self._fits(id_)}
        self._counters: dict[str, Iterable[int]] = {}
        self.of = {id_: id_ if id_ in self._used else "" for id_ in ids}
        self.of |= {id_: self.fresh(id_) for id_, name in self.of.items() if not name}

    def _fits(self, name: str) -> bool:
        plain = re.fullmatch("[A-Za-z][A-Za-z0-9_]*", name)
        return bool(plain) and len(name) <= LONGEST_NAME and name not in self._barred

    def is_free(self, name: str) -> bool:
        return self._fits(name) and name not in self._used

    def fresh(self, wish: str) -> str:
        """A name like `wish` that nothing else has."""
        name = re.sub("[^A-Za-z0-9_]", "_", wish).lstrip("_")
        name = name if name[:1].isalpha() else f"x{name}"
        stem = name[: LONGEST_NAME - _ROOM_FOR_A_NUMBER]
        numbered = (f"{stem}_{count}" for count in self._counters.setdefault(stem, itertools.count(2)))
        name = next(filter(self.is_free, itertools.chain([name[:LONGEST_NAME], f"{name}_"], numbered)))
        self._used.add(name)
        return name
