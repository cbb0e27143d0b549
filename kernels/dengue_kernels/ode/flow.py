"""The flow of a system: where given starts are after a given time, and what they pass through on the way."""

from dataclasses import dataclass

import numpy as np

from dengue_kernels.arrays import Array
from dengue_kernels.ode.integrator import Control, Watching, integrator
from dengue_kernels.ode.record import OK
from dengue_kernels.ode.watchers.summaries import INTEGRAL, KINDS, MINIMUM, PEAK, PEAK_TIME
from dengue_kernels.symbolic.system import System, Values

TIGHT = Control(adaptive=True, tolerance=1e-9, max_steps=2e6)
FIRST_STEP = 1 / 4096  # As a share of the span.


def flow(
    system: System,
    y: Array,
    parameters: Values,
    end: Array | float,
    control: Control = TIGHT,
    start: Array | float = 0.0,
) -> Array:
    """Return the states (n, members) at the time `end`, from the states y at the time `start`.

    They are taken before any event at that time, and are NaN where the stepper did not get there. An event whose
    condition already holds at the start does not fire.
    """
    if not y.size:
        return y
    stepper = integrator(system, control)
    batch = stepper.prepare(y, parameters, end, (end - start) * FIRST_STEP, control, start)
    batch.offer(resumed=1.0)
    stepper.advance(batch)
    return np.where(batch["status"] == OK, batch["state"], np.nan)


@dataclass(frozen=True)
class Excursion:
    """What each state did in the course of a flow. The arrays have the shape (n, members)."""

    end: Array
    greatest: Array
    least: Array
    mean: Array
    peak_time: Array  # When it was greatest.


def excursion(system: System, y: Array, parameters: Values, span: Array, control: Control = TIGHT) -> Excursion:
    """Follow the starts y as `flow` does, and note each state's extremes and mean, between the steps too."""
    stepper = integrator(system, control, Watching(observed=system.symbols))
    batch = stepper.prepare(y, parameters, span, span * FIRST_STEP, control)
    batch.offer(resumed=1.0)
    stepper.advance(batch)
    rows = batch["summaries"].reshape(len(y), KINDS, y.shape[1])
    return Excursion(batch["state"], rows[:, PEAK], rows[:, MINIMUM], rows[:, INTEGRAL] / span, rows[:, PEAK_TIME])
