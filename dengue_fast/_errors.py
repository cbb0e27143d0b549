"""The errors that users see, and help with wording them."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Something given to dengue-fast is wrong. The message names the file, the key and the remedy."""

    __module__ = "dengue_fast"


class RunError(RuntimeError):
    """A run could not go on, through no fault of its input: a full disk, or a lost cluster."""

    __module__ = "dengue_fast"


def shown(value: object, longest: int = 60) -> str:
    """A user's value, short enough for a message."""
    text = repr(value)
    return text if len(text) <= longest else text[: longest - 3] + "..."


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest of the known names, or lists them."""
    options = list(known)
    same_letters = [option for option in options if option.casefold() == name.casefold()]
    nearest = same_letters or difflib.get_close_matches(name[:100], options, n=1, cutoff=0.55)
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    if not options:
        return "There are none to choose from."
    return f"Choose from: {', '.join(options[:30])}{', ...' if len(options) > 30 else ''}."
