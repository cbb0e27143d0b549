"""Split members into the groups that a figure tells apart: scenarios, and the values of short grids."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

from dengue_fast._errors import InputError
from dengue_fast._plots import labels, palette
from dengue_fast._plots.labels import Markup
from dengue_fast._plots.view import MOST_NAMED, View, setting

FEW = len(palette.SERIES)  # So many lines can each have a colour of their own.
_LEGEND_DIGITS = 6


class MemberGroup(NamedTuple):
    """The members that share an index along some dimensions. With no dimensions, it is all of them."""

    within: dict[str, int]
    label: Markup  # For the legend.
    name: str  # The same as plain text, by which a program may find the group's lines.


def grouping_dims(view: View, dims: Sequence[str], by: str | Sequence[str] | None) -> list[str]:
    """Return those of `dims` whose values get a line, a band or a histogram each.

    They are those in `by`. By default they are the grids of names, and then the shortest grids of numbers, for as
    long as the groups stay few enough to tell apart.
    """
    if by is not None:
        asked = [by] if isinstance(by, str) else by
        chosen = list(dict.fromkeys(view.find(name, dims, "dimension that varies", "initial_") for name in asked))
        if group_count(view, chosen) > MOST_NAMED:
            raise InputError(
                f"by: {' and '.join(chosen)} would give {group_count(view, chosen):,} groups, and a figure can tell "
                f"{MOST_NAMED} apart. Select from the result first, or name a shorter dimension."
            )
        return chosen
    chosen = []
    for dim in sorted(filter(view.is_grid, dims), key=lambda dim: (dim not in view.ticks, view.data.sizes[dim])):
        if group_count(view, [*chosen, dim]) <= (MOST_NAMED if dim in view.ticks else FEW):
            chosen.append(dim)
    return [dim for dim in dims if dim in chosen]


def group_count(view: View, dims: Sequence[str]) -> int:
    """Return the number of groups that these dimensions make."""
    return math.prod(view.data.sizes[dim] for dim in dims)


def groups_along(view: View, dims: Sequence[str]) -> list[MemberGroup]:
    """Return a group for each combination of values along these dimensions."""
    groups = []
    for indices in itertools.product(*(range(view.data.sizes[dim]) for dim in dims)):
        within = dict(zip(dims, indices))
        typeset, texts = [], []
        for dim, index in within.items():
            value = view.ticks[dim][index] if dim in view.ticks else view.data[dim][index].item()
            # A scenario's name says enough.
            typeset.append(value if dim == "scenario" and dim in view.ticks else setting(dim, value, _LEGEND_DIGITS))
            texts.append(f"{dim} = {value}" if dim in view.ticks else f"{dim} = {value:g}")
        groups.append(MemberGroup(within, labels.joined(typeset), labels.escaped(", ".join(texts))))
    return groups


def note_pooled_grids(view: View, dims: Sequence[str], grouped: Sequence[str]) -> None:
    """Add a note that names the grids whose values are pooled, since a reader would take the spread for uncertainty."""
    pooled = [dim for dim in dims if view.is_grid(dim) and dim not in grouped]
    if pooled:
        listed = " and ".join(f"the {view.data.sizes[dim]:,} values of {dim}" for dim in pooled)
        view.notes.append(f"Pooled over {listed}.")
