"""The [indices] table, and the matching of other people's labels to an index."""

import numbers
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from dengue_fast._errors import InputError, shown, suggest
from dengue_fast._language.indices import Index
from dengue_fast._language.parser import is_name, normal_name, normal_text
from dengue_fast._model.scope import LONGEST_NAME, MOST_NAMES

# What R, pandas and spreadsheets put before the number of a column that has no name.
_AUTOMATIC_PREFIX = re.compile(r"|v|x|\.\.\.|unnamed: ?|column ?|\[,?", re.IGNORECASE)
_NUMBERED = re.compile(r"(\D*)(\d{1,9})(?:,?\])?")


def label_text(label: Any) -> str:
    """Return one spelling for a label, whether it was typed or came from a file or an array."""
    if isinstance(label, bytes):
        label = label.decode(errors="replace")
    if isinstance(label, numbers.Real):
        return f"{float(label):.15g}"
    return normal_text(str(label)).strip()


def read_indices(table: Mapping[str, Any], origin: str) -> dict[str, Index]:
    """Return the indices of the [indices] table by name. Refuse a label that stands twice in one."""
    indices: dict[str, Index] = {}
    room = MOST_NAMES
    for name, entry in table.items():
        where = f"{origin}: indices.{name}"
        labels = _labels(entry, room, where)
        room -= len(labels)
        texts = [label_text(label) for label in labels]
        positions: dict[str, int] = {}
        for position, text in enumerate(texts, 1):
            if positions.setdefault(text, position) != position:
                raise InputError(f"{where} has the label {shown(text)} twice. List each once.")
        indices[normal_name(name)] = Index(normal_name(name), labels, _spellings(labels), positions)
    return indices


def _spellings(labels: Sequence[Any]) -> list[str]:
    """Return what stands for each label in the name of an element: itself if all are names, and else its position."""
    texts = [label_text(label) for label in labels]
    if all(is_name(text) and len(text) <= LONGEST_NAME for text in texts):
        return texts
    return [str(position) for position in range(1, len(texts) + 1)]


def _labels(entry: Any, room: int, where: str) -> Sequence[Any]:
    """Return the labels of an index, which is given as a count or as a list. There may be at most `room` of them."""
    if (isinstance(entry, float) and entry.is_integer()) or (
        isinstance(entry, str) and re.fullmatch("[0-9]{1,18}", entry)
    ):
        entry = int(entry)
    size = entry if type(entry) is int else len(entry) if isinstance(entry, list) else 0
    if size < 1:
        raise InputError(
            f'{where} cannot be {shown(entry)}. Give a count such as 4, or labels such as ["child", "adult"].'
        )
    if size > room:
        raise InputError(f"{where} has {shown(size)} labels. Keep to {MOST_NAMES:,} in all indices together.")
    if not isinstance(entry, list):
        return range(1, size + 1)
    are_texts = all(isinstance(label, str) and label.strip() and label.isprintable() for label in entry)
    are_numbers = all(type(label) in (int, float) and abs(label) < 1e15 for label in entry)
    if not (are_texts or are_numbers):
        raise InputError(f"{where} cannot be {shown(entry)}. Give labels that are all text in quotes, or all numbers.")
    return entry


def places_of(labels: Sequence[Any], index: Index) -> list[int] | None:
    """Return where each label belongs along the index, counting from 0, or None unless they are all of its labels.

    Labels match as they are, or else but for letter case and the signs that R replaces. Those that only number the
    rows or columns, such as V1, V2, ... or 0, 1, ..., say nothing but their order.
    """
    texts = [label_text(label) for label in labels]
    if len(texts) != len(index):
        return None
    places = [place for place in map(place_finder(index), texts) if place is not None]
    if len(set(places)) == len(index):
        return places
    return _numbered_places(texts, index)


def place_finder(index: Index) -> Callable[[Any], int | None]:
    """Return a function that gives the place of one label along the index, counting from 0, or None."""
    loose = Counter(map(_loose_spelling, index.positions))
    alike = {spelling: at for text, at in index.positions.items() if loose[spelling := _loose_spelling(text)] == 1}

    def place(label: Any) -> int | None:
        text = label_text(label)
        position = index.positions.get(text) or alike.get(_loose_spelling(text))
        return None if position is None else position - 1

    return place


def _loose_spelling(text: str) -> str:
    """Return a spelling of a label that survives what other programs do to it.

    R reads the heading 0-4 as X0.4, and a spreadsheet may save 1 as 1.0.
    """
    text = re.sub(r"^x(?=[\d.])", "", text.casefold())
    return re.sub(r"[\W_]+", ".", re.sub(r"^(\d+)[.,]0+$", r"\1", text))


def _numbered_places(texts: list[str], index: Index) -> list[int] | None:
    """Return the places in the index of labels that only count, as V1, V2, ... do, or None for any others."""
    matches = [_NUMBERED.fullmatch(text) for text in texts]
    prefixes = {match[1] if match else None for match in matches}
    if len(prefixes) > 1 or (prefix := prefixes.pop()) is None:
        return None
    counts, in_order = [int(match[2]) for match in matches if match], list(range(len(texts)))
    if _AUTOMATIC_PREFIX.fullmatch(prefix) and counts[0] in (0, 1) and [n - counts[0] for n in counts] == in_order:
        return in_order
    places = [count - 1 for count in counts]  # Such as DENV1 to DENV4, for an index that only counts.
    return places if index.is_counted and sorted(places) == in_order else None


def checked_places(labels: Sequence[Any], index: Index, where: str) -> list[int]:
    """Return the place of each label in the index, or raise an error that names the label at fault."""
    if (places := places_of(labels, index)) is not None:
        return places
    seen: set[int] = set()
    for label, place in zip(labels, map(place_finder(index), labels)):
        if place is None:
            raise unknown_label(label, index, where)
        if place in seen:
            raise InputError(
                f"{where} has the label {shown(label_text(label))} twice. Give each of '{index.name}' once."
            )
        seen.add(place)
    lacking = next(text for text, position in index.positions.items() if position - 1 not in seen)
    raise InputError(
        f"{where} has {len(seen)} of the {len(index)} labels of '{index.name}', and lacks {shown(lacking)}. Add it."
    )


def unknown_label(label: Any, index: Index, where: str) -> InputError:
    """Return the error for a label that the index does not have."""
    text = label_text(label)
    if index.is_counted:
        remedy = f"{index.described} To match names, list them under [indices]."
    else:
        remedy = suggest(text, index.positions)
    return InputError(f"{where}: {shown(text)} is no label of the index '{index.name}'. {remedy}")
