"""Keep a report's text readable however many elements its model has. Its fields and its JSON hold them all."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from dengue_fast._language.indices import bare_name, by_bare_name, listed_names

MOST_STATE_ROWS = 30  # A model with more states has one row for all elements of a name.
_MOST_ELEMENTS = 4  # Of one name, in a list or a table of terms or parameters.
_SAME_VALUE = 1e-7  # Values within this share of each other are printed alike.
_MOST_NAMES = 3  # Whose elements are listed for one equilibrium.
_LONGEST_TERM = 100  # Characters.
_ELEMENT = r"[^\W\d]\w*\[[\w,]+\]"
_LIST_OF_ELEMENTS = re.compile(rf"{_ELEMENT}(?:, {_ELEMENT}){{{_MOST_ELEMENTS},}}")


def state_rows(points: Sequence[Mapping[str, float]]) -> Iterator[tuple[str, list[float]]]:
    """Yield a heading and a value at each point: for each state, or for the total of each name with indices."""
    states = list(points[0])
    groups = by_bare_name(states) if len(states) > MOST_STATE_ROWS else {state: [state] for state in states}
    for name, elements in groups.items():
        heading = f"{name}, total of {len(elements):,}" if len(elements) > 1 else elements[0]
        yield heading, [math.fsum(point[element] for element in elements) for point in points]


def groups_of_permutations(points: Sequence[Mapping[str, float]]) -> list[list[int]]:
    """Group the places of points that have the same values, but for the order of the elements of each name."""
    groups = list(by_bare_name(points[0]).values())
    if all(len(names) == 1 for names in groups):  # Without indices there is nothing to put in another order.
        return [[place] for place in range(len(points))]
    ordered = [np.concatenate([np.sort([point[name] for name in names]) for names in groups]) for point in points]
    found: list[list[int]] = []
    for place, values in enumerate(ordered):
        alike = (each for each in found if np.allclose(values, ordered[each[0]], _SAME_VALUE, 0, equal_nan=True))
        match = next(alike, None)
        if match:
            match.append(place)
        else:
            found.append([place])
    return found


def present_elements(point: Mapping[str, float]) -> str:
    """Say which elements are above 0, for the first few names of which only some are. A total does not show that."""
    found = []
    for name, elements in by_bare_name(point).items():
        every = {element: element.removeprefix(name).strip("[]").split(",") for element in elements}
        present = [subscripts for element, subscripts in every.items() if point[element] > 0]
        if 0 < len(present) < len(every):
            # An index at whose every label some element is present is written as a colon.
            is_full = [set(some) == set(full) for some, full in zip(zip(*present), zip(*every.values()))]
            patterns = {",".join(":" if full else one for one, full in zip(each, is_full)): None for each in present}
            if all(is_full) or len(patterns) > _MOST_ELEMENTS:
                found.append(f"{len(present):,} of the {len(every):,} elements of {name}")
            else:
                found.append(", ".join(f"{name}[{pattern}]" for pattern in patterns))
    return "; ".join(found[:_MOST_NAMES]) + ("; ..." if len(found) > _MOST_NAMES else "")


def term_lines(terms: Mapping[str, str]) -> Iterator[str]:
    """Yield each state with its new infections. The first element that has any stands for the others of its name."""
    for name, elements in by_bare_name(terms).items():
        with_terms = [element for element in elements if terms[element] != "0"]
        if not with_terms:
            yield f"{name}: none"
            continue
        first, term = with_terms[0], terms[with_terms[0]]
        others = f" (and terms for {len(with_terms) - 1:,} more of {name})" if len(with_terms) > 1 else ""
        yield f"{first}: {term if first == name else shortened(term)}{others}"


def shortened(text: str) -> str:
    """Leave out the middle of a long sum, cutting at plus signs where there are any."""
    if len(text) <= _LONGEST_TERM:
        return text
    start, end = text[: _LONGEST_TERM // 2], text[-_LONGEST_TERM // 2 :]
    return f"{start.rpartition(' + ')[0] or start} + ... + {end.partition(' + ')[2] or end}"


def ranked_sensitivities(indices: Mapping[str, float]) -> tuple[list[tuple[str, float]], int]:
    """Return the indices in falling order of size, and how many were left out: all but a name's greatest elements."""
    known = {name: index for name, index in indices.items() if not math.isnan(index)}
    ranked = sorted(known, key=lambda name: -abs(known[name]))
    elements = by_bare_name(name for name in ranked if name != bare_name(name))
    left_out = {name for each in elements.values() for name in each[_MOST_ELEMENTS:]}
    return [(name, known[name]) for name in ranked if name not in left_out], len(left_out)


def range_of(name: str, parameters: Mapping[str, float]) -> tuple[float, float]:
    """Return the least and the greatest value of a parameter, or of its elements."""
    if name in parameters:
        return parameters[name], parameters[name]
    values = [value for element, value in parameters.items() if bare_name(element) == name]
    return min(values), max(values)


def with_lists_folded(text: str) -> str:
    """Shorten each long list of elements in a sentence."""
    return _LIST_OF_ELEMENTS.sub(lambda found: listed_names(found[0].split(", ")), text)
