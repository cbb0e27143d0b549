"""The five tasks. Each says what a chunk computes, and how that is labelled."""

import importlib

from dengue_fast._ensemble.recipe import Recipe
from dengue_fast._errors import InputError
from dengue_fast._job import Job
from dengue_fast._tasks.folding import folded
from dengue_fast._tasks.sizes import check_states, most_members

# The class of each task, in the module of the task's name. A run imports only the one that it needs.
_JOB_CLASSES = {
    "simulate": "SimulationJob",
    "equilibria": "EquilibriaJob",
    "basins": "BasinsJob",
    "stability": "StabilityJob",
    "bifurcations": "BifurcationsJob",
}
_OUTPUT_KEYS = {
    "simulate": ("times", "variables", "summaries", "per_interval"),
    "equilibria": ("max_equilibria",),
    "basins": ("max_attractors",),
    "stability": ("critical", "prove"),
    "bifurcations": ("max_bifurcations", "max_branches", "branch_steps"),
}


def job_for(recipe: Recipe) -> Job:
    """Return the job that carries out a recipe's task. Refuse keys that belong to another task."""
    sweep = recipe.sweep
    for task, keys in _OUTPUT_KEYS.items():
        given = [key for key in keys if key in sweep.output.model_fields_set]
        if given and task != sweep.task:
            key = given[0]
            raise InputError(f"{recipe.origin}: output.{key} is for the task '{task}', not '{sweep.task}'. Remove it.")
    if sweep.lyapunov and sweep.task != "stability":
        raise InputError(f"{recipe.origin}: [lyapunov] is for the task 'stability', not '{sweep.task}'. Remove it.")
    if sweep.continuation and sweep.task != "bifurcations":
        raise InputError(
            f"{recipe.origin}: [continuation] is for the task 'bifurcations', not '{sweep.task}'. Remove it."
        )
    if sweep.task != "simulate":
        check_states(recipe.model, f"the task '{sweep.task}'")
    module = importlib.import_module(f"{__name__}.{sweep.task}")
    job = getattr(module, _JOB_CLASSES[sweep.task])(recipe)
    job.chunk = min(job.chunk, most_members(job))
    return folded(job)
