"""The settings under [solver], as the stepper takes them."""

from dengue_fast._ensemble.sweep import MOST_STEPS
from dengue_fast._errors import InputError
from dengue_fast._job import Job
from dengue_kernels.ode.solver import Solver

PILEUP_REMEDY = (
    "an event fires ever faster, without end. Let it move the state clear of its condition, or give it once = true. "
    "For a control that holds a state at a level, use where() in the equations"
)


def solver_of(job: Job, t_end: float | None) -> Solver:
    """Return the job's solver settings. Refuse a fixed step that would need too many steps to reach `t_end`."""
    keys = job.sweep.solver
    atol = keys.atol if "atol" in keys.model_fields_set else None
    solver = Solver(keys.method, keys.dt, keys.rtol, atol, keys.max_steps)
    if solver.given_step and keys.dt and t_end and t_end / keys.dt > MOST_STEPS:
        raise InputError(
            f"{job.recipe.origin}: solver.dt makes {t_end / keys.dt:.3g} steps up to t_end, and the limit is "
            f"{MOST_STEPS:.0e}. Raise dt, or lower t_end."
        )
    return solver


def step_limit_remedy(solver: Solver) -> str:
    """Say what to change when members need more steps than they may take."""
    if solver.stepper == "auto" and solver.adaptive:
        return "Raise max_steps or loosen rtol; or set atol, if tiny values do not matter"
    keys = "dt and method" if solver.dt else "method"
    return f"Leave out {keys}, so that each member gets the method that suits it; or raise max_steps"
