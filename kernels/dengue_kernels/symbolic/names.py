"""Hidden names: those of the symbols that the program adds to a model, such as time or the column of a series.

They start with a character that no model file can spell, so they never clash with a user's names. A hidden parameter
is not shown in results, offered in messages, or varied in a sensitivity analysis.
"""

from collections.abc import Iterable

_HIDDEN_PREFIX = "@"


def is_hidden(name: str) -> bool:
    """Return whether the program made this name, and not the user."""
    return name.startswith(_HIDDEN_PREFIX)


def visible(names: Iterable[str]) -> list[str]:
    """Return the user's own names among these, in their order."""
    return [name for name in names if not is_hidden(name)]


def as_typed(name: str) -> str:
    """Return the name as a user would type it, for a message. Time, for instance, is `t`."""
    return name.removeprefix(_HIDDEN_PREFIX)
