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
_MOST_TABLED_SHOWN = 2  # A row of a table with more columns than this is called by its number.


class MemberGroup(NamedTuple):
    """The members that share an index along some dimensions. With no dimensions, it is all of them."""

    within: dict[str, int]
    label: Markup  # For the legend.
    name: str  # The same as plain text, by which a program may find the group's lines.


def grouping_dims(view: View, dims: Sequence[str], by: str | Sequence[str] | None) -> list[str]:
    """Return those of `dims` whose values get a line, a band or a histogram each.

    They are those in `by`. By default they are the grids of names, and then the shortest grids of numbers or the rows
    of a table, for as long as the groups stay few enough to tell apart.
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
    given = [dim for dim in dims if view.is_grid(dim) or (len(dims) > 1 and _tabled_inputs(view, dim))]
    for dim in sorted(given, key=lambda dim: (dim not in view.ticks, view.data.sizes[dim])):
        if group_count(view, [*chosen, dim]) <= (MOST_NAMED if dim in view.ticks else FEW):
            chosen.append(dim)
    return [dim for dim in dims if dim in chosen]


def _tabled_inputs(view: View, dim: str) -> list[str]:
    """Return the inputs that a table gave along a dimension, whose rows have no names."""
    stored = view.data.attrs.get("stored_inputs", "").split()
    return [name for name in view.inputs([dim]) if name in stored and not view.is_grid(dim)]


def _row_label(view: View, dim: str, index: int) -> Markup:
    """Say what stands at one place along a dimension: a scenario's name, a value, or a short row of a table."""
    if dim in view.ticks:
        name = view.ticks[dim][index]
        return labels.escaped(name) if dim == "scenario" else setting(dim, name)
    tabled = _tabled_inputs(view, dim)
    names = tabled if 0 < len(tabled) <= _MOST_TABLED_SHOWN else [dim]
    values = [labels.distinct_numbers(view.data[name].to_numpy().tolist())[index] for name in names]
    return labels.joined(map(setting, names, values))


def group_count(view: View, dims: Sequence[str]) -> int:
    """Return the number of groups that these dimensions make."""
    return math.prod(view.data.sizes[dim] for dim in dims)


def groups_along(view: View, dims: Sequence[str]) -> list[MemberGroup]:
    """Return a group for each combination of values along these dimensions."""
    groups = []
    for indices in itertools.product(*(range(view.data.sizes[dim]) for dim in dims)):
        within = dict(zip(dims, indices))
        label = labels.joined(_row_label(view, dim, index) for dim, index in within.items())
        texts = [
            f"{dim} = {view.ticks[dim][index]}" if dim in view.ticks else f"{dim} = {view.data[dim][index].item():g}"
            for dim, index in within.items()
        ]
        groups.append(MemberGroup(within, label, labels.joined(texts)))
    return groups


def note_pooled_grids(view: View, dims: Sequence[str], grouped: Sequence[str]) -> None:
    """Add a note that names the grids whose values are pooled, since a reader would take the spread for uncertainty."""
    pooled = [dim for dim in dims if view.is_grid(dim) and dim not in grouped]
    if len(dims) > 1 and "scenario" in view.data.coords and view.data.scenario.ndim and "scenario" not in dims:
        view.notes.append(f"Pooled over {view.data.scenario.size:,} scenarios, which are too many to tell apart.")
    if pooled:
        listed = " and ".join(f"the {view.data.sizes[dim]:,} values of {dim}" for dim in pooled)
        view.notes.append(f"Pooled over {listed}.")
