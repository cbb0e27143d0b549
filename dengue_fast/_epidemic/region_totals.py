"""Check that the equations keep each total that [region] declares. That is how a slip in typing them shows."""

import numpy as np

from dengue_fast._structure.points import Points
from dengue_fast._structure.sampling import around_states, generic_state
from dengue_fast._tolerances import REGION_TOTAL_TOLERANCE
from dengue_kernels.symbolic.calculus import cancelling_terms
from dengue_kernels.symbolic.graph import Formula, total

_SAMPLES = 16  # The states at which a total's rate of change is tried.
_DECADES = 0.5  # The powers of ten by which those stray from the usual sizes.


@np.errstate(all="ignore")
def about_region_totals(point: Points) -> list[str]:
    """Return a note for each `total` from which the equations move away, at the first of the points."""
    model, point = point.model, point.take(np.array([0]))
    groups = [group for group in model.region if group.exact]
    if not groups:
        return []
    places = {state: place for place, state in enumerate(model.states)}
    sizes = generic_state(model.system, point.initial)
    y, parameters, times = around_states(model.system, sizes, point.parameters, _SAMPLES, _DECADES).of_only_point()
    y = abs(y)
    for group in model.region:
        members = [places[state] for state in group.states]
        bound = Formula([group.bound])(point.parameters, 1)[0]
        y[members] *= bound / y[members].sum(axis=0) * (1 if group.exact else 0.5)
    values, notes = model.system.bind(y, parameters, times), []
    rates = [total(model.system.rhs[places[state]] for state in group.states) for group in groups]
    formula = Formula([*rates, *cancelling_terms(rates), *(group.bound for group in groups)])
    for group, change, flows, bound in zip(groups, *formula(values, len(times)).reshape(3, len(groups), -1)):
        if (abs(change) > REGION_TOTAL_TOLERANCE * flows).any():
            named = " + ".join(group.states if len(group.states) < 9 else (*group.states[:3], "...", group.states[-1]))
            notes.append(
                f"[region] declares that {named} has the total {bound[0]:.7g}, but the equations do not keep that "
                "total. Check them for a slip. If the total is meant to change, declare it with 'at_most'."
            )
    return notes
