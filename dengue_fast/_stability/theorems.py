"""The theorems that `prove = true` adds to a run of `stability`."""

from collections.abc import Sequence

import numpy as np

from dengue_fast._errors import InputError
from dengue_fast._job import Job, Part, Tally, Variable
from dengue_fast._proofs import sweeps
from dengue_fast._stability.judging import DISEASE_VERDICTS
from dengue_kernels.arrays import Array

_KEY = "@theorems"


class PointTheorems:
    """Declares `proved` in the job, which has `starts` members at each point."""

    def __init__(self, job: Job, starts: int, origin: str) -> None:
        if not job.model.infection:
            raise InputError(f"{origin}: output.prove needs infected states. Add 'infected' to the model.")
        job.declare("proved", Variable(job.point_dims, "whether the verdict on the infection is a theorem", dtype=bool))
        self._prover = sweeps.SweepProver(
            job.model, job.sweep.preset, job.size // starts, lambda at: job.ensemble.points(at * starts).parameters
        )

    def arrays(self, points: Array) -> dict[str, Array]:
        """Return what a chunk keeps of its own points."""
        return {_KEY: np.vstack([points, self._prover.theorems(points)]).astype(np.int64)}

    def combined(self, parts: Sequence[Part], sampled: Array, tally: Tally) -> tuple[Array, Array]:
        """Return `disease_verdict` and `proved`. A theorem decides a point that the starts left undecided."""
        points, found = np.concatenate([part.arrays[_KEY] for part in parts], axis=1)
        theorem = np.full(len(sampled), -1)
        for code, verdict in ((sweeps.DIES_OUT, "dies_out"), (sweeps.PERSISTS, "persists")):
            theorem[points[found == code]] = DISEASE_VERDICTS.index(verdict)
        has_theorem = (theorem >= 0) & (sampled >= 0)
        verdicts = np.where(has_theorem & (sampled == DISEASE_VERDICTS.index("undecided")), theorem, sampled)
        proved = has_theorem & (verdicts == theorem)
        tally.counts["points"].update(proved=int(proved.sum()), contradicted=int((has_theorem & ~proved).sum()))
        return verdicts, proved

    def advice(self, tally: Tally) -> list[str]:
        lines = [f"Nothing is proved: {self._prover.obstacle}."] if self._prover.obstacle else []
        if count := tally.counts["points"]["contradicted"]:
            lines.append(
                f"The starts contradict a theorem at {count:,} of the points, which are not marked as proved. "
                "Lower rtol there, and compare with 'dengue-fast prove'."
            )
        return lines
