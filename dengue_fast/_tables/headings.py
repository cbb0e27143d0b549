"""What a heading means: one of the model's names, or an index, a label or a remark."""

import difflib
import re
from collections import Counter
from collections.abc import Callable, Collection, Mapping

from dengue_fast._errors import is_slip, shown, suggest
from dengue_fast._language.parser import normal_name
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
    r"(([\d.]+ ?% ?)?((ci|cri|hdi|hpd|prior|std?)[\W_]*)?"
    r"(min|max|minimum|maximum|lower|upper|lwr|upr|lb|ub|lcl|ucl|lci|uci|range|bounds?|limits?|ci|cri|hdi|hpd|iqr"
    r"|sd|se|sem|std|stdev|stderr|cv|variance|error|uncertainty|standard[\W_]*(deviation|error))"
    r"([\W_]*(bounds?|limits?|lim|values?|val|ci|dev|err|error|low|lo|high|hi|lower|upper|min|max|[\d.]+ ?%?))*"
    r"|(low|lo|high|hi)[\W_]*(bounds?|limits?|ci|95)|(q|p|x|quantile|percentile)?[\W_]*(0?2[._]5|97[._]5|0?[._]025|0?[._]975)"
    r"|(q|quantile|percentile)[\W_]*[\d.]+)\W*"
)
# For fitting a model: whether a value is held, how far a sampler steps, and how well it mixed.
is_setting = _heading(
    r"(is[._ ]?)?(fixed|fix|fit|fitted|free|estimated|vary|varied|log|flag|prior|transform|rhat|r_hat|n_eff|ess)"
    r"|(step|proposal)([._ ]?(size|sd))?s?"
)
is_estimate = _heading(
    r"((param(eter)?|point|best|posterior|default|nominal|baseline|fitted|estimated)[._ ]?)?"
    r"(values?|val|estimates?|est|mean|median|mle)( ?[(\[].*)?|best[._ ]?fit|default|nominal"
)
# Bounds beside an estimate, and scenarios otherwise.
is_end = _heading(r"(low|lo|high|hi)([._ ]?(value|estimate))?|x?[\d.]+ ?%|p\d\d?")
is_middle = _heading(r"base([._ ]?(line|case))?|central|cent(re|er)|best|likely|mode|typical")


class Names:
    """The model's names, and the spellings that stand for them."""

    def __init__(
        self, quantities: Mapping[str, Quantity], states: Collection[str], overridden: Collection[str]
    ) -> None:
        self.quantities, self.overridden = quantities, overridden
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

    def is_exact(self, cell: str) -> bool:
        return normal_name(cell) in self._exact

    def near_miss(self, cell: str, given: Collection[str]) -> bool:
        """Whether a cell that is no name is likely meant for one that gets no value otherwise."""
        bare = re.split(r"\s*[(\[]", normal_name(cell))[0]
        return any(
            _is_misspelt(bare, spelling)
            for spelling, name in self._exact.items()
            if name not in given and name not in self.overridden
        )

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


def _is_misspelt(typed: str, name: str) -> bool:
    """Tables are full of siblings, such as mu_h and mu_v, or muEL and muLL. Those are no slips."""
    a, b = (re.sub(r"[\W_]", "", text.casefold()) for text in (typed, name))
    if a == b:
        return len(a) > 1 or typed == name
    stems = {re.split(r"[\W_]|(?<=[a-z])(?=[A-Z])", text)[0].casefold() for text in (typed, name)}
    siblings = len(stems) == 1 and len(a) == len(b) and sorted(a) != sorted(b)
    return max(len(a), len(b)) > 3 and not siblings and is_slip(typed, name)
