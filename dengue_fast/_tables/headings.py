"""What a heading means: a known name, or an index, a label or a remark. Each `is_...` tests a whole heading."""

import re
from collections.abc import Callable, Iterable

from dengue_fast._language.parser import normal_name
from dengue_fast._tables.numbers import trimmed


def _heading(pattern: str) -> Callable[[str], object]:
    """Return a test of whether a whole heading fits the pattern, in any letter case."""
    return re.compile(pattern, re.IGNORECASE).fullmatch


# Row numbers, as pandas and R head them.
is_index = _heading(r"|unnamed: ?[\d.]+|x(\.\d+)?|\.\.\.\d+|index|level_0|row[._ ]?names?|#|n[or]\.?")
# The labels of members.
is_label = _heading(r"(label|name|id|(scenario|sample|member|run|case|row)([._ ]?(name|id))?)s?")
# The column of a parameter list that holds the names.
is_names = _heading(r"(name|symbol|key|quantity|(par|param|parameter|variable|state)([._ ]?name)?)s?")
is_values = _heading(r"values?")
# Text about a row.
is_remark = _heading(r"(desc|description|note|comment|remark|meaning|definition|source|citation)s?")
is_about = _heading(r"(unit|dimension|ref\.?|reference|type|kind|group|category|distribution|label)s?")
# The label of a row that sums up the others.
is_summary = _heading(r"((grand |sub)?totals?|sum|summe|gesamt|totale):?")
# Bounds, errors and quantiles of a value.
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
# The one best value.
is_estimate = _heading(
    r"((param(eter)?|point|best|posterior|default|nominal|baseline|fitted|estimated)[._ ]?)?"
    r"(values?|val|estimates?|est|mean|median|mle)( ?[(\[].*)?|best[._ ]?fit|default|nominal"
)
# Bounds beside an estimate, and scenarios otherwise.
is_end = _heading(r"(low|lo|high|hi)([._ ]?(value|estimate))?|x?[\d.]+ ?%|p\d\d?")
is_middle = _heading(r"base([._ ]?(line|case))?|central|cent(re|er)|best|likely|mode|typical")


class NameMatcher:
    """Finds a typed name among known ones. Letter case is forgiven, unless the exact spelling is there too."""

    def __init__(self, known: Iterable[str]) -> None:
        self._exact: dict[str, list[int]] = {}
        self._folded: dict[str, list[int]] = {}
        for position, name in enumerate(map(normal_name, known)):
            self._exact.setdefault(name, []).append(position)
            self._folded.setdefault(name.casefold(), []).append(position)

    def positions(self, typed: str) -> list[int]:
        """Return the positions of all the known names that it may stand for."""
        name = normal_name(trimmed(typed))
        return self._exact.get(name) or self._folded.get(name.casefold(), [])
