"""Trajectories whose error is known: choose or check each member's step, and set its status.

The embedded estimate says little about the error at the end of a run. It is too high where errors
fade, and too low where they grow. So it only screens; what decides is a second run with half the step.
"""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dengue_kernels.arrays import Array
from dengue_kernels.ode.control import FixedSteps
from dengue_kernels.ode.driver import UNDERFLOW
from dengue_kernels.ode.integrator import Control, Watching, integrator
from dengue_kernels.ode.record import INACCURATE, NEGATIVE, NONFINITE, OK, STEP_LIMIT, Batch
from dengue_kernels.ode.solver import LEAST_TOLERANCE, RTOL, Solver
from dengue_kernels.ode.watchers.saved_times import save_into
from dengue_kernels.ode.watchers.summaries import INTEGRAL, KINDS, LEAST_SINCE_PEAK, MINIMUM, PEAK, PEAK_TIME
from dengue_kernels.symbolic import timing
from dengue_kernels.symbolic.graph import TIME, Node, walk
from dengue_kernels.symbolic.scaling import Scales
from dengue_kernels.symbolic.system import System, Values, take

THIRD_DIGIT = 5e-4  # The error at which a given step is flagged, when no rtol is given.
MAX_STEPS = 4e6

_GAIN = 10  # Halving the step divides the error by about 32. We count on 10.
_HOPELESS = 100.0  # A sum of estimates at which a run is given up early.
_OSCILLATING = 8  # Turns of one state. In an oscillation, errors can grow without a sign in the estimates.
_SUSPICIOUS, _SUSPICIOUS_OPENING = 3e-4, 1e-2  # Sums of estimates that call for a second run.
_LEAST_STEPS, _LEAST_SMOOTH_STEPS = 512, 32  # The first where a longer step could pass over two kinks.
_MANY_STEPS = 2000  # Adaptive ones, whose errors may add up to more than rtol.
_TIGHTER = 32  # The tolerance of a second run: as for half the step.
_OVERSTEPPED = 2.0  # A given step that is so many times too long for a pulse may miss it.
_STUCK_STEPS = 2**14  # A member that still fails with so many fixed steps is tried under step control,
_TRIAL_TOLERANCE, _TRIAL_STEP = 1e-5, 1e-6  # with this tolerance, and this share of the run as its first step.
_STABLE_STEP = 1.5  # Times the fastest time scale.
_NOISE_BELOW_ZERO = 1e-13  # Of the greatest start.
_TRIED_FOR_ADVICE, _MOST_HALVINGS_FOR_ADVICE = 128, 10
DEPLETED = 1e-280  # A group goes on a log scale here, a block of steps short of underflow.


@dataclass(frozen=True)
class Solution:
    saved: Array  # (states and then parameters that events set, members, times); NaN from where a member failed.
    summaries: Array  # (observed, KINDS, members)
    status: Array
    working_step: float  # One that suits the members flagged under a given dt; infinite if none is known.


@dataclass(frozen=True)
class _Run:
    """The records and saved states of some members after one pass of the stepper."""

    records: Batch
    saved: Array

    def take(self, members: Array) -> _Run:
        return _Run(self.records.take(members), self.saved.take(members, axis=1))

    def put(self, members: Array, other: _Run) -> None:
        self.records.put(members, other.records)
        self.saved[:, members] = other.saved

    @property
    def finished(self) -> Array:
        return self.records["status"] == OK


@dataclass(frozen=True)
class Problem:
    """Members that run from time 0 to the last of `times`."""

    system: System
    observed: tuple[Node, ...]
    start: Array  # (n, members)
    parameters: Values
    times: Array
    solver: Solver
    scales: Scales = dataclasses.field(default_factory=Scales)

    def solve(self) -> Solution:
        shown = self.system.with_parameter_states
        system, solver = _steered_by(shown, self.observed), self.solver
        if system.jumps and solver.method == "fixed" and not solver.dt:
            solver = dataclasses.replace(solver, method="adaptive")  # Halving a fixed step gains too little at a jump.
        start = system.padded(self.start, self.parameters)
        solution = dataclasses.replace(self, system=system, start=start, solver=solver)._solve()
        return dataclasses.replace(solution, saved=solution.saved[: len(shown.states)])

    def _solve(self) -> Solution:
        solver, advice = self.solver, np.inf
        if solver.adaptive:
            run = self._adaptive()
        elif solver.dt is None:
            run = self._chosen_step()
        else:
            run, advice = self._given_step(min(solver.dt, self._t_end))
        status = run.records["status"].astype(np.int8)
        status[self._negative(run) & (status <= INACCURATE)] = NEGATIVE
        summaries = self._summaries(run)
        for rows in summaries:  # A value that rises, and never falls by more than its error, peaks at the end.
            level = rows[PEAK] - (solver.rtol or RTOL) * abs(rows[PEAK])
            rows[PEAK_TIME, (rows[LEAST_SINCE_PEAK] >= level) & (rows[MINIMUM] < level)] = self._t_end
        status[(status == OK) & ~np.isfinite(summaries).all(axis=(0, 1))] = NONFINITE
        cut_short = np.flatnonzero(run.records["saved_count"] < len(self.times))
        unreached = np.arange(len(self.times)) >= run.records["saved_count"][cut_short, None]
        run.saved[:, cut_short] = np.where(unreached, np.nan, run.saved[:, cut_short])
        summaries[:, :, status >= NONFINITE] = summaries[:, :, cut_short] = np.nan
        return Solution(run.saved, summaries, status, advice)

    def _adaptive(self) -> _Run:
        step = self.solver.dt or np.minimum(self._first_step() / 8, self._t_end / 1024)
        run = self._run(step, self.solver.local_tolerance)
        records = run.records
        doubtful = (records["steps"] > _MANY_STEPS) | self._oscillates(run) | self._negative(run) | self._rough
        # Step control does not see the error of a stiff method's dense output, nor what a deep trough does to a date.
        stiff = records["stiff_steps"] > 0 if "stiff_steps" in records else self.solver.method == "stiff"
        doubtful |= stiff | (records["scaled"] > 0)
        self._refine(run, np.flatnonzero(doubtful & run.finished), step, self.solver.rtol or RTOL)
        return run

    def _chosen_step(self) -> _Run:
        step = np.maximum(self._first_step(), 4 * self._t_end / self._max_steps)
        run = self._run(step, _HOPELESS)
        self._refine(run, np.arange(len(step)), step, self.solver.rtol or RTOL)
        return run

    def _given_step(self, dt: float) -> tuple[_Run, float]:
        run, limit = self._run(dt, pulses=0), self.solver.rtol or THIRD_DIGIT
        checked = np.flatnonzero(run.finished & (self.solver.rtol is not None or self._suspicious(run, dt)))
        run.records["status"][checked[~(self._take(checked)._error(run.take(checked), dt) <= limit)]] = INACCURATE

        flagged = np.flatnonzero(~run.finished | self._negative(run))
        if not flagged.size:
            return run, np.inf
        worst_first = np.argsort(
            -np.nan_to_num(run.records["opening_errors"][flagged] + run.records["later_errors"][flagged])
        )
        most_steps = min(2**_MOST_HALVINGS_FOR_ADVICE * self._t_end / dt, MAX_STEPS)
        solver = Solver("fixed", rtol=limit / 2, atol=self.solver.atol, max_steps=most_steps)
        trial = dataclasses.replace(self._take(flagged[worst_first[:_TRIED_FOR_ADVICE]]), solver=solver)
        retried = trial._run(dt / 2, _HOPELESS)
        steps = trial._refine(retried, np.arange(trial.start.shape[1]), dt / 2, limit / 2)
        if "pulse_step" in retried.records:  # These runs shortened their steps for pulses, which a given dt does not.
            steps = np.minimum(steps, retried.records["pulse_step"])
        return run, steps[retried.finished & ~trial._negative(retried)].min(initial=np.inf)

    def _suspicious(self, run: _Run, dt: float) -> Array:
        later, opening = run.records["later_errors"], run.records["opening_errors"]
        suspicious = (later > _SUSPICIOUS) | self._oscillates(run) | (run.records["scaled"] > 0)
        if "pulse_step" in run.records:
            suspicious |= dt > _OVERSTEPPED * run.records["pulse_step"]
        if self.observed or self.times[self.times > 0][0] <= 2 * FixedSteps.block_length * dt:
            return suspicious | (opening > 2 * _SUSPICIOUS)
        # A rough opening is common and mostly harmless. It is enough to run that part again.
        rough = np.flatnonzero(~suspicious & (opening > _SUSPICIOUS_OPENING))
        brief = dataclasses.replace(self._take(rough), times=np.array([FixedSteps.block_length * dt]))
        suspicious[rough] = ~(brief._error(brief._run(dt, pulses=0), dt) <= THIRD_DIGIT / 2)
        return suspicious

    def _error(self, run: _Run, dt: float) -> Array:
        """The error of a run with step dt. This uses the run up."""
        return self._difference(run, self._run(self._halved(dt, run), against=run, pulses=1 / 2)) * (1 + 1 / _GAIN)

    def _refine(self, run: _Run, pending: Array, step: Array | float, rtol: float) -> Array:
        """Run members ever more finely, in place, until two runs agree. Return each one's last step."""
        steps, adaptive = np.full(run.records.members, step), self.solver.adaptive
        tolerance = self.solver.local_tolerance if adaptive else _HOPELESS
        diagnosed, pulses = np.zeros(len(steps), bool), 1.0
        while pending.size:
            part, coarse = self._take(pending), run.take(pending)
            steps[pending], pulses = self._halved(steps[pending], coarse), pulses if adaptive else pulses / 2
            tolerance /= _TIGHTER if adaptive else 1
            fine = part._run(steps[pending], max(tolerance, LEAST_TOLERANCE), coarse, pulses)
            agreed = part._difference(coarse, fine) <= rtol * (_GAIN if self.system.smooth else 1)
            agreed &= ~part._negative(fine) | (fine.records["lowest"] < 0.5 * coarse.records["lowest"])
            if adaptive:
                last = ~fine.finished | (tolerance < 10 * LEAST_TOLERANCE)
                unchecked = np.flatnonzero(fine.records["status"] == STEP_LIMIT)  # These keep what values they had.
                fine.records.put(unchecked, coarse.records.take(unchecked))
            else:
                at_rounding = (
                    fine.finished & coarse.finished & (fine.records["later_errors"] < 1e-16 * fine.records["steps"])
                )
                last = at_rounding | (2 * self._t_end / steps[pending] > self._max_steps)
                fine.records["status"][last & ~fine.finished] = STEP_LIMIT
                stuck = ~fine.finished & ~diagnosed[pending] & (last | (self._t_end / steps[pending] > _STUCK_STEPS))
                diagnosed[pending[stuck]] = True
                last |= part._beyond_help(fine, np.flatnonzero(stuck))
            fine.records["status"][last & ~agreed & fine.finished] = INACCURATE
            run.put(pending, fine)
            pending = pending[~(agreed | last)]
        return steps

    def _halved(self, step: Array | float, run: _Run) -> Array | float:
        """Where knots and events cut fixed steps short, half of the nominal one might change nothing."""
        if self.solver.adaptive or not (self.system.events or "series 0" in run.records):
            return step / 2
        return np.minimum(step, self._t_end / run.records["steps"]) / 2

    def _beyond_help(self, run: _Run, members: Array) -> Array:
        """Which members fail under step control too. Those get that run, which tells blow-up from stiffness."""
        solver = Solver("adaptive", atol=self.solver.atol, max_steps=self._max_steps)
        trial = dataclasses.replace(self._take(members), solver=solver)._run(
            self._t_end * _TRIAL_STEP, _TRIAL_TOLERANCE
        )
        failed = np.flatnonzero(~trial.finished)
        run.saved[:, members[failed]] = trial.saved[:, failed]
        for name in ("status", "saved_count", "lowest"):
            run.records[name][members[failed]] = trial.records[name][failed]
        return np.isin(np.arange(run.records.members), members[failed])

    def _run(
        self, step: Array | float, tolerance: float = np.inf, against: _Run | None = None, pulses: float = 1.0
    ) -> _Run:
        """One pass. It overwrites the saved states of `against`, and measures their change.

        Beside a pulse, steps are at most this share of what it calls for. With 0, they are not shortened.
        """
        solver = self.solver
        limit = self._max_steps if solver.adaptive or not against else np.inf
        longest = self._t_end / _LEAST_STEPS if self._rough else np.inf
        control = Control(solver.adaptive, tolerance, solver.floor, limit, longest, solver.stepper)
        stepper = integrator(self.system, control, Watching(saves=True, observed=self.observed, scales=self.scales))
        batch = stepper.prepare(self.start, self.parameters, self._t_end, step, control)
        batch["group_size"], batch["depleted"] = 1.0, DEPLETED * (batch["lowest"] >= 0)
        batch.offer(events_at_end=1.0, heeds_pulses=pulses)
        saved = against.saved if against else np.empty((*self.start.shape, len(self.times)))
        save_into(batch, self.times, saved, self._least if against else 0.0)
        stepper.advance(batch)
        return _Run(batch, saved)

    def _difference(self, coarse: _Run, fine: _Run) -> Array:
        """The largest relative difference between two runs' results; infinite unless both finished."""
        difference = fine.records["change"]
        with np.errstate(all="ignore"):
            for node, old, new in zip(self.observed, self._summaries(coarse), self._summaries(fine)):
                # What may cancel to nothing is measured against its extremes.
                cancels = node.op != "symbol" or not self.system.nonnegative
                floor = self._least + 1e-6 * cancels * np.maximum(abs(new[PEAK]), abs(new[MINIMUM]))
                for row, span in ((PEAK, 1), (MINIMUM, 1), (INTEGRAL, self._t_end)):
                    difference = np.fmax(difference, abs(new[row] - old[row]) / (abs(new[row]) + floor * span))
        if not self.solver.adaptive:  # Where estimates do not shrink, as at a jump, agreement may be luck.
            estimate = fine.records["later_errors"]
            stalled = (estimate > coarse.records["later_errors"] / 3) & self._rough
            difference = np.where(stalled, np.maximum(difference, estimate), difference)
        return np.where(coarse.finished & fine.finished, difference, np.inf)

    def _first_step(self) -> Array:
        """About the longest step that is stable."""
        rate = self.system.fastest_rate(self.start, self.parameters)
        steps = _LEAST_STEPS if self.system.uses_time else _LEAST_SMOOTH_STEPS
        return _STABLE_STEP / np.maximum(rate, _STABLE_STEP * steps / self._t_end)

    def _take(self, members: Array) -> Problem:
        return dataclasses.replace(self, start=self.start[:, members], parameters=take(self.parameters, members))

    def _summaries(self, run: _Run) -> Array:
        rows = run.records["summaries"] if self.observed else np.empty(0)
        return rows.reshape(len(self.observed), KINDS, run.records.members)

    def _oscillates(self, run: _Run) -> Array:
        return abs(run.records["turns"]).max(axis=0) >= _OSCILLATING

    def _negative(self, run: _Run) -> Array:
        return self.system.nonnegative & (run.records["lowest"] < -self._noise)

    @cached_property
    def _noise(self) -> Array:
        return (self.solver.atol or 0.0) + _NOISE_BELOW_ZERO * abs(self.start).max(axis=0)

    @property
    def _rough(self) -> bool:
        return not self.system.smooth or self.system.switches

    @property
    def _least(self) -> float:
        """The floor when runs are compared, clear of where the stepper rounds states to 0."""
        return max(self.solver.floor, 100 * UNDERFLOW / (self.solver.rtol or RTOL))

    @property
    def _t_end(self) -> float:
        return float(self.times[-1])

    @property
    def _max_steps(self) -> float:
        return self.solver.max_steps or (np.inf if self.solver.given_step else MAX_STEPS)


def _steered_by(system: System, observed: tuple[Node, ...]) -> System:
    """The system with a further state for each quantity that holds time, a jump or a kink.

    Steps that suit the states need not suit such a quantity. The integral of its square puts it under
    the same error control.
    """
    rough = [node for node in observed if any(each is TIME or timing.gaps(each) for each in walk([node]))]
    return system.with_states({f"@steer {index}": node * node for index, node in enumerate(rough)})
