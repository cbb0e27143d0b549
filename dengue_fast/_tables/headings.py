"""What a heading means: one of the model's names, or an index, a label or a remark."""

import difflib
import re
from collections import Counter
from collections.abc import Callable, Collection, Mapping

from dengue_fast._errors import shown, suggest
from dengue_fast._model.parser import normal_name
from dengue_fast._model.spec import Quantity


def _heading(pattern: str) -> Callable[[str], object]:
    return re.compile(pattern, re.IGNORECASE).fullmatch


is_index = _heading(r"|unnamed: ?[\d.]+|x(\.\d+)?|\.\.\.\d+|index|level_0|row[._ ]?names?|#|n[or]\.?")
is_label = _heading(r"(label|name|id|(scenario|sample|member|run|case|row)([._ ]?(name|id))?)s?")
is_names = _heading(r"(name|symbol|key|quantity|(par|param|parameter|variable|state)([._ ]?name)?)s?")
is_values = _heading(r"values?")
is_remark = _heading(r"(desc|description|note|comment|remark|meaning|definition|source|citation)s?")
is_about = _heading(r"(unit|dimension|ref\.?|reference|type|kind|group|category|distribution|label)s?")
is_summary = _heading(r"((grand |sub)?totals?|sum|summe|gesamt|totale):?")
is_spread = _heading(
    r"([\d.]+ ?% ?)?(min|max|minimum|maximum|lower|upper|lb|ub|range|bounds|ci|sd|se|std|variance)"
    r"([\W_]*(bound|limit|value|val|ci|dev|[\d.]+ ?%?))*\W*"
)


class Names:
    """The model's names, and the spellings that stand for them."""

    def __init__(self, quantities: Mapping[str, Quantity], states: Collection[str]) -> None:
        self.quantities = quantities
        self._exact = {f"initial_{state}": state for state in states} | {name: name for name in quantities}
        alike = Counter(spelling.casefold() for spelling in self._exact)
        self._folded = {key.casefold(): name for key, name in self._exact.items() if alike[key.casefold()] == 1}

    def find(self, cell: str) -> str | None:
        spelling = normal_name(cell)
        return self._exact.get(spelling) or self._folded.get(spelling.casefold())

    def has(self, cell: str) -> bool:
        return self.find(cell) is not None

    def resembles(self, cell: str) -> bool:
        return bool(difflib.get_close_matches(cell[:100], self._exact, n=1, cutoff=0.75))

    def unknown(self, cell: str) -> str:
        """A message about a cell that should be a name."""
        spelling = normal_name(cell)
        alike = [repr(key) for key in self._exact if key.casefold() == spelling.casefold()]
        known = self._exact if spelling.casefold().startswith("init") else self.quantities
        bare = self.find(re.split(r"\s*[(\[]", spelling)[0])
        if alike:
            remedy = f"Letter case tells {' from '.join(alike)}: write the one that you mean."
        else:
            remedy = suggest(bare or spelling, known)
        return f"{shown(cell)} is not a parameter or a state of the model. {remedy}"
