"""What several tasks share: R0, and the wording of summaries."""

from collections import Counter

import numpy as np

from dengue_fast._epidemic.consistency import doubts
from dengue_fast._epidemic.region_totals import about_region_totals
from dengue_fast._epidemic.reproduction import REASONS, Reproduction, initial_r0, reproduction, why_no_r0
from dengue_fast._errors import InputError
from dengue_fast._job import Job, Tally, Variable
from dengue_fast._long_term.counters import analysed, counters
from dengue_fast._long_term.limit_system import changes_for_good, why_no_limit_system
from dengue_fast._long_term.period_notes import about_stated_period
from dengue_fast._stability import member_totals
from dengue_fast._structure.points import Points
from dengue_fast._tasks.sizes import points_at_once
from dengue_kernels.arrays import Array

_POINTS_EXPLAINED = 256  # So many points are searched for one whose values explain a missing R0.


def require_final_equations(job: Job) -> None:
    """Refuse a model whose equations never stop changing, since it has no long-term behaviour to study."""
    if reason := why_no_limit_system(counters(job.model).core):
        raise InputError(
            f"{job.model.origin}: the task '{job.sweep.task}' needs final equations, and there are none: "
            f"{reason}; or use 'simulate'."
        )


def declare_r0(job: Job, dims: tuple[str, ...]) -> None:
    """Declare R0 along these dimensions, with its status, and R0_averaged and R0_initial where they apply."""
    job.declare("R0", Variable(dims, "basic reproduction number", "1"))
    job.declare("R0_status", Variable(dims, "why R0 is missing", dtype=np.int8, flags=tuple(REASONS)))
    if job.model.system.uses_time:
        job.declare("R0_averaged", Variable(dims, "R0 from rates averaged over a period", "1"))
    if changes_for_good(counters(job.model).core):
        job.declare("R0_initial", Variable(dims, "R0 of the equations at time 0, before any timed event", "1"))


def r0_arrays(job: Job, points: Points, known: Reproduction) -> dict[str, Array]:
    """Return the variables of `declare_r0`, from the points as typed and what is `known` of their R0."""
    arrays = {"R0": known.r0, "R0_status": known.reason}
    if job.model.system.uses_time:
        arrays["R0_averaged"] = known.averaged
    if changes_for_good(counters(job.model).core):
        arrays["R0_initial"] = initial_r0(points)
    return arrays


def r0_of(job: Job, members: Array) -> dict[str, Array]:
    """Compute the variables of `declare_r0` at the points of these members."""
    blocks, length = [], points_at_once(job.model)
    for first in range(0, len(members), length):
        points, _ = member_totals.points_of(job.ensemble, members[first : first + length])
        blocks.append(r0_arrays(job, points, reproduction(points)))
    return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}


def r0_advice(job: Job, tally: Tally) -> list[str]:
    """Return advice on likely slips in the model, and the reason for each R0 that is missing."""
    counts = tally.counts.get("R0_status")
    if not counts and job.sweep.start != "region":
        return []
    first = job.ensemble.points(np.array([0]))
    slips = about_region_totals(first)
    if not counts:
        return [f"{job.model.origin}: {slip}" for slip in slips]
    slips += [*doubts(job.model), *about_stated_period(analysed(first))]
    missing = [
        f"No R0 at {counted(counts[name], 'point')}: {why_no_r0(_some_points(job), name)}."
        for name in REASONS
        if name != "ok" and counts[name]
    ]
    if job.variables["R0"].dims != job.member_dims and member_totals.totals_matter(job.ensemble):
        missing.append(
            "R0 is for the model's own population: the members of a point have totals that differ, and R0 depends on "
            "them. The task 'equilibria' gives it for each."
        )
    return [*(f"{job.model.origin}: {slip}" for slip in slips), *missing]


def _some_points(job: Job) -> Points:
    """Return points from all over the sweep, among which one may explain a missing R0."""
    return job.ensemble.points(np.unique(np.linspace(0, job.size - 1, _POINTS_EXPLAINED).astype(np.int64)))


def counted(count: int, noun: str) -> str:
    """Return a phrase such as "1 start" or "1,024 starts"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listing(counts: Counter[str]) -> str:
    """Return a phrase such as "60 endemic, 4 disease_free"."""
    return ", ".join(f"{count:,} {name}" for name, count in counts.items() if count) or "none"
