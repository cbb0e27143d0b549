"""What to tell a user about the period of a model's forcing. Each function speaks of a single parameter point."""

import numpy as np

from dengue_fast._structure.periods import MOST_MULTIPLES, Cycle, is_multiple
from dengue_fast._structure.points import NEVER, Points
from dengue_kernels.symbolic.graph import Formula, Node

_MOST_LISTED = 6


def why_no_period(point: Points) -> str:
    """Say why equations that depend on time have no period, with the remedy."""
    ((_, forcing),) = point.forcings()
    if point.onset[0] == NEVER or not forcing.repeats[0] or not _listing(point):
        return (
            "the equations change with time, and neither come to rest nor repeat. They repeat only if t enters "
            "through sin, cos or mod of a multiple of t, or through a series or an event that repeats. "
            "The task 'simulate' needs no period"
        )
    return (
        f"{_listing(point)}. These have no common period within {MOST_MULTIPLES} times the longest. "
        "Change one a little, so that they have a short common multiple"
    )


def about_stated_period(point: Points) -> list[str]:
    """Return a note if the equations do not repeat after the `period` that the model states."""
    if point.model.period is None or not point.period[0] > 0:
        return []
    stated = Formula([point.model.period])(point.parameters, 1)[0]
    if is_multiple(stated, point.period)[0] or not _lengths_in_equations(point):
        return []
    return [
        f"The model states period = {stated[0]:.10g}, but its equations repeat after {point.period[0]:.10g}: "
        f"{_listing(point)}. That period is used."
    ]


def contradiction(point: Points) -> str | None:
    """Return a fault and its remedy if the stated `period` fits no sine and no `mod`, so that one is mistyped."""
    if point.model.period is None or not about_stated_period(point):
        return None
    stated = Formula([point.model.period])(point.parameters, 1)[0]
    if is_multiple(2 * stated, np.array(_lengths_in_equations(point))).any():  # Half the length of a sine may serve.
        return None
    return f"'period' is {stated[0]:.10g}, while {_listing(point)}. Correct one of them, or remove the key"


def _cycles(point: Points) -> list[Cycle]:
    ((_, forcing),) = point.forcings()
    return [cycle for cycle in forcing.cycles if np.isfinite(cycle.length[0])]


def _lengths_in_equations(point: Points) -> list[float]:
    """Return the periods of the sines and floors in the equations.

    The stated period need not cover series and events, which give their own.
    """
    return [
        cycle.length[0] for cycle in _cycles(point) if isinstance(cycle.source, Node) and cycle.source.op != "lookup"
    ]


def _listing(point: Points) -> str:
    phrases = dict.fromkeys(f"{_name(point, cycle)} repeats every {cycle.length[0]:.10g}" for cycle in _cycles(point))
    return ", and ".join(list(phrases)[:_MOST_LISTED])


def _name(point: Points, cycle: Cycle) -> str:
    """Return the words by which a note refers to the source of a cycle."""
    model, source = point.model, cycle.source
    if not isinstance(source, Node):
        return f"events.{list(model.events)[source]}"
    if source.op == "lookup":
        names = [name for name in model.about_series if model.definitions[name].args[:1] == source.args[:1]]
        return f"the series '{names[0]}'" if names else "a series"
    return "a mod or floor of t" if source.op == "floor" else "a sine or cosine"
