"""How large a model each task takes, and how many of its members fit in memory at once."""

import math

from dengue_fast._errors import InputError
from dengue_fast._job import Job
from dengue_fast._model.scope import MOST_STATES
from dengue_fast._model.spec import ModelSpec

# For all that needs equilibria, whose cost grows with the cube of the states. `simulate` takes any model.
MOST_STATES_ANALYSED = 500
_MOST_NUMBERS = 2**23  # In the stepper's records of one chunk. Each member has its own copy of every parameter.
_NUMBERS_PER_STATE = 8  # About what a record holds.
_MOST_MATRIX_ENTRIES = 2**20  # In one Jacobian for each of the parameter points that are analysed together.


def check_states(model: ModelSpec, work: str) -> None:
    """Refuse a model that has too many states to be analysed. `work` names the task or function in the message."""
    if len(model.states) > MOST_STATES_ANALYSED:
        raise InputError(
            f"{model.origin}: {work} takes at most {MOST_STATES_ANALYSED:,} states, and the model has "
            f"{len(model.states):,}. Shorten an index, or use 'simulate', which takes {MOST_STATES:,} and gives R0 "
            "if that is among its variables."
        )


def points_at_once(model: ModelSpec) -> int:
    """Return how many parameter points may have their R0 or their equilibria found together."""
    return max(_MOST_MATRIX_ENTRIES // len(model.states) ** 2, 1)


def most_members(job: Job) -> int:
    """Return how many members a chunk of this job may have, for the size of its model."""
    model = job.model
    most = max(_MOST_NUMBERS // (len(model.parameters) + _NUMBERS_PER_STATE * len(model.states)), 1)
    if job.sweep.task == "simulate":
        return most
    members_per_point = job.size // math.prod(job.dims.sizes[dim] for dim in job.point_dims)
    return min(most, points_at_once(model) * members_per_point)
