"""What several tasks share: the solver's settings, and R0."""

from collections import Counter

import numpy as np

from dengue_fast._epidemic.consistency import doubts
from dengue_fast._epidemic.reproduction import REASONS, Reproduction, reproduction
from dengue_fast._execution.job import Job, Tally, Variable
from dengue_fast._tasks import populations
from dengue_kernels.arrays import Array


def declare_r0(job: Job, dims: tuple[str, ...]) -> None:
    job.declare("R0", Variable(dims, "basic reproduction number", "1"))
    job.declare("R0_status", Variable(dims, "why R0 is missing", dtype=np.int8, flags=tuple(REASONS)))
    if job.model.system.uses_time:
        job.declare("R0_averaged", Variable(dims, "R0 from rates averaged over a period", "1"))


def r0_arrays(job: Job, known: Reproduction) -> dict[str, Array]:
    averaged = {"R0_averaged": known.averaged} if job.model.system.uses_time else {}
    return {"R0": known.r0, "R0_status": known.reason, **averaged}


def r0_of(job: Job, members: Array) -> dict[str, Array]:
    """The same for the points of these members."""
    return r0_arrays(job, reproduction(populations.points_of(job.ensemble, members)[0]))


def r0_advice(job: Job, tally: Tally) -> list[str]:
    counts = tally.counts.get("R0_status")
    if not counts:
        return []
    missing = [
        f"No R0 at {counted(counts[name], 'point')}: {text}." for name, text in REASONS.items() if text and counts[name]
    ]
    if job.variables["R0"].dims != job.member_dims and populations.totals_matter(job.ensemble):
        missing.append(
            "R0 is for the model's own population: the members of a point have totals that differ, and R0 depends on "
            "them. The task 'equilibria' gives it for each."
        )
    return [*(f"{job.model.origin}: {doubt}" for doubt in doubts(job.model)), *missing]


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listing(counts: Counter[str]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in counts.items() if count) or "none"
