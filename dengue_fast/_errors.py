"""The errors that users see, and help with wording them."""

import difflib
import re
from collections.abc import Iterable

from dengue_kernels.symbolic.names import visible

_LISTED = 30  # The most names in one message.
_SUBSCRIPTS = re.compile(r"(?<=\w)\[[\w,]+\]$")


class InputError(ValueError):
    """Something given to dengue-fast is wrong. The message names the file, the key and the remedy.

    Examples
    --------
    >>> from dengue_fast import load_model
    >>> try:
    ...     load_model({"name": "decay", "parameters": {"rate": 1}, "equations": {"x": "-raet * x"}})
    ... except InputError as error:
    ...     print(error)
    the model's dict: equations.x: unknown name 'raet' in '-raet * x'. Did you mean 'rate'?
    """

    __module__ = "dengue_fast"


class RunError(RuntimeError):
    """A run could not go on, through no fault of its input: a full disk, or a lost cluster.

    Examples
    --------
    >>> try:  # doctest: +SKIP
    ...     dengue_fast.run("sweep.toml", output="out.nc")
    ... except RunError as error:
    ...     print(error)  # What was finished is kept, and the same call resumes.
    """

    __module__ = "dengue_fast"


def shown(value: object, longest: int = 60) -> str:
    """Return the repr of a user's value, cut short enough for a message."""
    text = repr(value)
    return text if len(text) <= longest else text[: longest - 3] + "..."


def _edits(a: str, b: str) -> int:
    """Return how many letters must be added, dropped, changed or swapped with the next to turn a into b."""
    rows = [list(range(len(b) + 1))]
    for i, letter in enumerate(a, 1):
        row = [i]
        for j, other in enumerate(b, 1):
            row.append(min(rows[-1][j] + 1, row[-1] + 1, rows[-1][j - 1] + (letter != other)))
            if i > 1 and j > 1 and (letter, a[i - 2]) == (b[j - 2], other):
                row[-1] = min(row[-1], rows[-2][j - 2] + 1)
        rows.append(row)
    return rows[-1][-1]


def is_slip(typed: str, name: str) -> bool:
    """Whether `typed` could be `name` mistyped.

    Other digits or a prefix make another word: I2 is not I1, and 'unstable' is not 'stable'.
    """
    a, b = (re.sub(r"[\W_]", "", text[:100].casefold()) for text in (typed, name))
    shorter, longer = sorted((a, b), key=len)
    if a == b or not shorter:
        return bool(shorter)
    if re.findall(r"\d", a) != re.findall(r"\d", b) or (len(longer) > len(shorter) + 1 and longer.endswith(shorter)):
        return False
    length = max(len(typed), len(name))
    allowed = 0 if length < 3 else 1 if length < 7 else 2
    return len(longer) - len(shorter) <= allowed and _edits(a, b) <= allowed


def suggest(name: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the known names of which this is a slip or the start, or else lists them."""
    options = visible(known)
    if "[" not in name:  # The bare name of a vector or a matrix stands for its elements.
        options = list(dict.fromkeys(_SUBSCRIPTS.sub("", option) for option in options))
    if not options:
        return "There are none to choose from."
    folded = name[:100].casefold()

    def likeness(option: str) -> float:
        return difflib.SequenceMatcher(None, folded, option.casefold()).ratio()

    near = [option for option in options if option.casefold() == folded or is_slip(name, option)]
    near = near or [option for option in options if len(name) > 3 and option.casefold().startswith(folded)]
    if near:
        best = max(map(likeness, near))
        offered = sorted((option for option in near if likeness(option) == best), reverse=True)
        return f"Did you mean {' or '.join(map(repr, offered[:3]))}?"
    if len(options) > _LISTED:
        options.sort(key=likeness, reverse=True)
    return f"Choose from: {', '.join(options[:_LISTED])}{', ...' if len(options) > _LISTED else ''}."
