"""Follow a state that runs away, together with only those on which it depends."""

import numpy as np

from dengue_kernels.arrays import Array
from dengue_kernels.ode.flow import FIRST_STEP
from dengue_kernels.ode.integrator import Control
from dengue_kernels.ode.record import ESCAPED
from dengue_kernels.ode.settle import StepperState, Stops, settle
from dengue_kernels.symbolic.graph import names_in
from dengue_kernels.symbolic.system import System, Values, take

_CONTROL = Control(adaptive=True, tolerance=1e-7, max_steps=1e5)


def escapes(system: System, y: Array, parameters: Values, span: Array, bound: Array) -> Array:
    """Return whether each member's greatest state leads past the bound within `span`.

    Nothing is gained where that state depends on all the others, so there the answer is False.
    """
    greatest, leaves = abs(y).argmax(axis=0), np.zeros(y.shape[1], bool)
    for state in np.unique(greatest):
        places = _upstream(system, state)
        if len(places) < len(y):
            at = np.flatnonzero((greatest == state) & (span > 0))
            part = System(tuple(system.states[i] for i in places), tuple(system.rhs[i] for i in places))
            start = StepperState.at(y[places][:, at], 0, np.nan).changed(step=span[at] * FIRST_STEP)
            end = settle(part, start, take(parameters, at), span[at], _CONTROL, Stops(bound[at]))
            leaves[at] = end.status == ESCAPED
    return leaves


def _upstream(system: System, state: int) -> list[int]:
    """Return the places of the state and of all those that its equation reads, directly or through others."""
    places = [state]
    while True:
        read = set(names_in(system.rhs[place] for place in places))
        more = [place for place, name in enumerate(system.states) if name in read or place in places]
        if len(more) == len(places):
            return more
        places = more
