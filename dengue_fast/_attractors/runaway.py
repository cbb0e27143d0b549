"""Follow a state that runs away, together with only those on which it depends."""

import numpy as np

from dengue_fast._attractors.maps import FIRST_STEP
from dengue_kernels.arrays import Array
from dengue_kernels.ode.integrator import Control, Watching, integrator
from dengue_kernels.ode.record import ESCAPED
from dengue_kernels.symbolic.graph import names_in
from dengue_kernels.symbolic.system import System, Values, take

_CONTROL = Control(adaptive=True, tolerance=1e-7, max_steps=1e5)


def escapes(system: System, y: Array, parameters: Values, span: Array, bound: Array) -> Array:
    """Whether each member's greatest state leads past the bound within `span`. False if it depends on all states."""
    greatest, leaves = abs(y).argmax(axis=0), np.zeros(y.shape[1], bool)
    for state in np.unique(greatest):
        if len(places := _upstream(system, state)) < len(y):
            at = np.flatnonzero((greatest == state) & (span > 0))
            part = System(tuple(system.states[i] for i in places), tuple(system.rhs[i] for i in places))
            stepper = integrator(part, _CONTROL, Watching(settles=True))
            batch = stepper.prepare(y[places][:, at], take(parameters, at), span[at], span[at] * FIRST_STEP, _CONTROL)
            batch["escape_bound"], batch.tables["traps"] = bound[at], np.empty(0)
            stepper.advance(batch)
            leaves[at] = batch["status"] == ESCAPED
    return leaves


def _upstream(system: System, state: int) -> list[int]:
    places = [state]
    while True:
        read = set(names_in(system.rhs[place] for place in places))
        more = [place for place, name in enumerate(system.states) if name in read or place in places]
        if len(more) == len(places):
            return more
        places = more
