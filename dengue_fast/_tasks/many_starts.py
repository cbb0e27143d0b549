"""What basins and stability share: members are followed to their ends, and counted for each point."""

import contextlib
import functools
import threading
from collections.abc import Iterator

import numpy as np
from scipy.special import betaincinv

from dengue_fast._attractors import accuracy, limit_sets, outcomes
from dengue_fast._attractors.pilots import MOSTLY_PILOTS, explore
from dengue_fast._attractors.portrait import PhasePortrait
from dengue_fast._ensemble.recipe import Recipe
from dengue_fast._epidemic.reproduction import IN_PROPORTIONS, reproduction
from dengue_fast._equilibria import traps
from dengue_fast._equilibria.search import equilibria
from dengue_fast._errors import InputError
from dengue_fast._job import Job, Part, Slab, Tally, Variable
from dengue_fast._long_term.counters import analysed, counters
from dengue_fast._long_term.period_notes import contradiction, why_no_period
from dengue_fast._progress import doing
from dengue_fast._stability import member_totals
from dengue_fast._stability.counting import OutcomeCounts
from dengue_fast._stability.point_analysis import PointAnalysis
from dengue_fast._structure.points import Points
from dengue_fast._tasks import common
from dengue_fast._tasks.solving import PILEUP_REMEDY, solver_of, step_limit_remedy
from dengue_kernels.arrays import Array
from dengue_kernels.ode.solver import Solver

_REMEDIES = {
    "cap": "undecided: the horizon came first. Raise t_end (if there is none, give a long one). Motion that nothing "
    "attracts, such as a conservative oscillation, stays undecided however long it is followed",
    "event_pileup": f"failed: {PILEUP_REMEDY}",
    "inaccurate": "failed: the step is too long. Lower dt, or leave it out",
    "negative": "failed: a compartment is below 0. Check the initial values, the equations, and dt if it is given",
    "nonfinite": "failed: a value is undefined. Check for a divisor of 0, a parameter out of its range, or a "
    "'period' that the equations do not have",
}


class SettlingJob(Job):
    """A task whose members are followed to their ends. The starts of a point are neighbours among the members."""

    reduces = True
    piece_seconds = 16.0  # Each call has large fixed costs, and reports its own progress.
    tries_all = True  # Whether every point runs some starts again more tightly, even if all of them end alike.
    # Whether some starts are placed beside each equilibrium. If none is, a quick search for equilibria will do.
    starts_at_equilibria = False

    def __init__(self, recipe: Recipe) -> None:
        super().__init__(recipe)
        self.solver = solver_of(self, self.sweep.solver.t_end)
        self.counters = counters(self.model)  # Members are followed without them.
        self.point_count = self.dims.count(self.point_dims)
        self.starts = self.size // self.point_count  # At each point.
        n = len(self.model.states)
        self.chunk = max(min(2**20 // n**2, 256 * self.starts, 16384), 16)
        self.together = self.starts if self.starts <= min(MOSTLY_PILOTS, self.chunk) else 1
        common.require_final_equations(self)
        first = analysed(self.ensemble.points(np.array([0])))
        self.final_model = first.model
        if first.valid[0] and (fault := why_no_period(first) if np.isnan(first.period[0]) else contradiction(first)):
            raise InputError(f"{self.model.origin}: the task '{self.sweep.task}' needs a period, but {fault}.")
        self._analysis = functools.lru_cache(maxsize=2)(self._analyse)
        # Threads that all need the same analysis wait for one of them to make it.
        self._turn = threading.Lock() if self.point_count == 1 or self.starts > self.chunk else contextlib.nullcontext()

        kinds = np.array(outcomes.OUTCOMES)
        ticks = Variable(("kind",), "outcome", dtype=kinds.dtype, coordinate=True, values=kinds)
        dims = self.point_dims + self.extend("kind", len(kinds), ticks)
        self.declare("outcome_fraction", Variable(dims, "share of the starts with this outcome", "1"))
        if self.model.infection:
            common.declare_r0(self, self.point_dims)

    @doing("finding R0 and the equilibria")
    def _analyse(self, first: int, last: int) -> PointAnalysis:
        """Find R0, the equilibria and the other attractors of the points from `first` to `last`."""
        typed, mixed = member_totals.points_of(self.ensemble, np.arange(first, last + 1) * self.starts)
        points = analysed(typed)
        known = reproduction(points) if self.model.infection else None
        reported = common.r0_arrays(self, typed, known) if known else {}
        disease_free, r0 = (known.disease_free, known.r0) if known else (None, None)
        found = equilibria(points, disease_free, r0=r0, quickly=not self.starts_at_equilibria)
        portrait = traps.phase_portrait(points, found, self.sweep.solver.t_end).changed(mixed=mixed)

        def starts_at(point: Array, sample: Array) -> tuple[Array, Array]:
            y = self.counters.stripped(self.ensemble.members((first + point) * self.starts + sample).start)
            return y, self.counted_starts(points, point, y)

        atlas = explore(portrait, self.starts, starts_at, self.solver, self.tolerance_rule, tries_all=self.tries_all)
        return PointAnalysis(atlas, found, known, reported)

    def counted_starts(self, points: Points, point: Array, y: Array) -> Array:
        """Return which of the starts y (n, count), each at its `point`, are to be followed."""
        return np.ones(len(point), bool)

    def tolerance_rule(self, portrait: PhasePortrait, solver: Solver) -> accuracy.Tolerances:
        """Return the tolerances with which starts are first followed."""
        return accuracy.coarse(portrait, solver)

    def locate(self, start: int, stop: int) -> tuple[int, PointAnalysis, Array, Array]:
        """Return a chunk's first point, the analysis of its points, and each member's point among those.

        Last come the points that this chunk must report: those whose first member it holds.
        """
        first, last = start // self.starts, (stop - 1) // self.starts
        owned = np.arange(int(start % self.starts > 0), last - first + 1)
        with self._turn:
            analysis = self._analysis(first, last)
        return first, analysis, np.arange(start, stop) // self.starts - first, owned

    def r0_arrays(self, analysis: PointAnalysis, owned: Array) -> dict[str, Array]:
        """Return R0 and its kin at the points that a chunk reports."""
        return {name: values[owned] for name, values in analysis.reported.items()}

    def complete(self, parts: list[Part]) -> Array:
        """Return a mask of the points all of whose members are in these parts."""
        seen = np.zeros(self.point_count, np.int64)
        for start, stop, _ in parts:
            points = np.arange(start // self.starts, (stop - 1) // self.starts + 1)
            seen[points] += np.minimum((points + 1) * self.starts, stop) - np.maximum(points * self.starts, start)
        return seen == self.starts

    def fractions(self, endings: OutcomeCounts, complete: Array, tally: Tally) -> Iterator[Slab]:
        """Yield the share of each outcome at each point, and note the outcomes for the summary."""
        tally.add("ends", outcomes.OUTCOMES, endings.kind, endings.count)
        tally.add("causes", limit_sets.CAUSES, endings.cause, np.maximum(endings.count, 1))
        transient = endings.listed & np.isfinite(endings.orbits.lifetime)
        tally.counts["points"]["transient"] = len(np.unique(endings.point[transient]))
        tally.counts["lifetime"]["least"] = (
            int(np.ceil(endings.orbits.lifetime[transient].min())) if transient.any() else 0
        )
        counts = np.zeros((self.point_count, len(outcomes.OUTCOMES)))
        np.add.at(counts, (endings.point, endings.kind), endings.count)
        totals = counts.sum(axis=1, keepdims=True)
        yield Slab("outcome_fraction", 0, counts / np.where(complete[:, None] & (totals > 0), totals, np.nan))

    def advice(self, tally: Tally) -> list[str]:
        """Return what to do about starts that were undecided, failed or unbounded."""
        counts = tally.counts["causes"]
        too_many = f"undecided: they need more steps than max_steps. {step_limit_remedy(self.solver)}"
        remedies = _REMEDIES | {"step_limit": too_many}
        lines = [f"{common.counted(counts[name], 'start')} {text}." for name, text in remedies.items() if counts[name]]
        if transient := tally.counts["points"]["transient"]:
            lines.append(
                f"At {common.counted(transient, 'point')}, chaos outlasts the horizon, but some copies of it fell onto "
                f"another attractor. It is a transient that lasts for some {tally.counts['lifetime']['least']:.0e} "
                f"{self.model.time_unit or 'time unit'}s or more. Give a t_end far beyond that to see where it ends."
            )
        unbounded = tally.counts["ends"]["unbounded"]
        if unbounded and self.model.infection and not tally.counts["R0_status"]["population_grows"]:
            lines.append(f"From {common.counted(unbounded, 'start')} the population grows for ever. {IN_PROPORTIONS}.")
        return lines + common.r0_advice(self, tally)


def upper_bound(hits: Array, trials: Array | int, confidence: float) -> Array:
    """Return Clopper and Pearson's one-sided bound on a share."""
    return np.where(hits < trials, betaincinv(hits + 1, np.maximum(trials - hits, 1), confidence), 1.0)
