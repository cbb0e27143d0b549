"""Trajectories whose error is known: choose or check each member's step, and set its status.

The embedded estimate says little about the error at the end of a run. It is too high where errors
fade, and too low where they grow. So it only screens; what decides is a second run with half the step.
"""

from __future__ import annotations

import dataclasses
import functools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dengue_kernels.arrays import Array
from dengue_kernels.ode.control import FixedSteps
from dengue_kernels.ode.driver import UNDERFLOW
from dengue_kernels.ode.integrator import Control, Integrator, Watching, integrator
from dengue_kernels.ode.record import INACCURATE, NEGATIVE, NONFINITE, OK, STEP_LIMIT, Batch
from dengue_kernels.ode.solver import LEAST_TOLERANCE, RTOL, Solver
from dengue_kernels.ode.watchers.intervals import integrate_into
from dengue_kernels.ode.watchers.saved_times import save_into
from dengue_kernels.ode.watchers.summaries import INTEGRAL, KINDS, LEAST_SINCE_PEAK, MINIMUM, PEAK, PEAK_TIME
from dengue_kernels.symbolic import timing
from dengue_kernels.symbolic.graph import HUGE, TIME, Node, apply, dependents, number, walk
from dengue_kernels.symbolic.scaling import Scales
from dengue_kernels.symbolic.system import System, Values, take

THIRD_DIGIT = 5e-4  # The error at which a given step is flagged, when no rtol is given.
MAX_STEPS = 4e6  # The default.

_GAIN = 10  # Halving the step divides the error by about 32. We count on 10.
_HOPELESS = 100.0  # A sum of estimates at which a run is given up early.
OSCILLATING = 8  # Turns of one state. In an oscillation, errors can grow without a sign in the estimates.
_SUSPICIOUS = 3e-4  # A greater sum of the later steps' error estimates calls for a second run.
_SUSPICIOUS_OPENING = 1e-2  # The same for the opening steps.
_LEAST_STEPS = 512  # In a run in which a longer step could pass over two kinks,
_LEAST_SMOOTH_STEPS = 32  # and in any other.
MANY_STEPS = 2000  # The errors of more adaptive steps than this may add up to more than rtol.
_TIGHTER = 32  # A second run's tolerance is so many times smaller, as befits half the step.
_OVERSTEPPED = 2.0  # A given step that is so many times too long for a pulse may miss it.
_STUCK_STEPS = 2**14  # A member that still fails with so many fixed steps is tried under step control,
_TRIAL_TOLERANCE = 1e-5  # with this tolerance,
_TRIAL_STEP = 1e-6  # and with this share of the run as its first step.
_STABLE_STEP = 1.5  # The longest explicit step that is surely stable, in units of the fastest time scale.
_NOISE_BELOW_ZERO = 1e-13  # A state is negative below this share of the greatest initial value.
_CANCELLING_FLOOR = 1e-6  # A summary that may cancel is measured against at least this share of its extremes.
_INTERVAL_FLOOR = 1e-3  # Two runs' integrals over an interval are compared against this share of a usual one or more.
_FIRST_SHARE_OF_STABLE = 1 / 8  # The first adaptive step is at most this share of the longest stable one,
_FIRST_SHARE_OF_RUN = 1 / 1024  # and at most this share of the run.
_NEGLIGIBLE_STEP_ERROR = 1e-16  # Steps whose mean estimate is below this gain nothing by being halved.
_TRIED_FOR_ADVICE = 128  # So many members are tried in the search for a dt that works.
_MOST_HALVINGS_FOR_ADVICE = 10  # That search halves dt at most so often.
_SINGULAR_AT_0 = ("sqrt", "pow", "log")
DEPLETED = 1e-280  # A group goes on a log scale here, a block of steps short of underflow.


@dataclass(frozen=True)
class Solution:
    """What `Problem.solve` gives."""

    saved: Array  # (states and then parameters that events set, members, times); NaN from where a member failed.
    integrals: Array  # (integrated, members, times): each since the time before, or since 0. NaN likewise.
    summaries: Array  # (observed, KINDS, members)
    status: Array  # (members,), as in `record`.
    working_step: float  # A step that suits the members flagged under a given dt; infinite if none is known.


@dataclass(frozen=True)
class _Pass:
    """The records and saved states of some members after one pass of the stepper."""

    records: Batch
    saved: Array  # (states and then integrals, members, times)

    def take(self, members: Array) -> _Pass:
        """Return a copy for some of the members."""
        return _Pass(self.records.take(members), self.saved.take(members, axis=1))

    def put(self, members: Array, other: _Pass) -> None:
        """Overwrite some members with those of another pass."""
        self.records.put(members, other.records)
        self.saved[:, members] = other.saved

    @property
    def finished(self) -> Array:
        """A mask of the members that reached the end with the status OK."""
        return self.records["status"] == OK


@dataclass(frozen=True)
class Problem:
    """Members that are to run from time 0 to the last of `times`, with summaries of the `observed` quantities.

    The `integrated` quantities are integrated from each of the times to the next.
    """

    system: System
    observed: tuple[Node, ...]
    start: Array  # (n, members)
    parameters: Values
    times: Array
    solver: Solver
    scales: Scales = dataclasses.field(default_factory=Scales)
    integrated: tuple[Node, ...] = ()

    def solve(self) -> Solution:
        """Integrate every member to the accuracy that the solver's settings ask for, or flag it."""
        solution = self.completed()._solve()
        return dataclasses.replace(solution, saved=solution.saved[: len(self.system.with_parameter_states.states)])

    def completed(self) -> Problem:
        """Return the problem as the stepper takes it: with all auxiliary states, and a method that suits it."""
        system = _with_steering_states(self.system.with_parameter_states, self.observed + self.integrated)
        solver = self.solver
        if system.jumps and solver.method == "fixed" and not solver.dt:
            solver = dataclasses.replace(solver, method="adaptive")  # Halving a fixed step gains too little at a jump.
        start = system.padded(self.start, self.parameters)
        return dataclasses.replace(self, system=system, start=start, solver=solver)

    @property
    def one_pass_may_do(self) -> bool:
        """Whether a member of this completed problem can be accepted after `first_pass`, with no second run.

        It is, if it ends OK in the first stepper, is never negative, and stays within MANY_STEPS and below OSCILLATING.
        """
        return self.solver.adaptive and self.solver.method != "stiff" and not self._rough

    def first_pass(self) -> tuple[Integrator, Batch, Array]:
        """Return the stepper, records and array of saved values with which an adaptive run of this problem begins."""
        return self._prepared(self._first_adaptive_step(), self.solver.local_tolerance)

    def first_step_formula(self) -> Node:
        """Return the first adaptive step as an expression of the time, the states and the parameters."""
        if self.solver.dt:
            return number(self.solver.dt)
        sizes = (apply("abs", entry) for entry in self.system.diagonal)
        rates = (apply("where", apply("defined", apply("lt", size, HUGE)), size, 0) for size in sizes)
        fastest = functools.reduce(functools.partial(apply, "max"), rates, number(self._least_rate))
        return apply("min", number(_STABLE_STEP) / fastest * _FIRST_SHARE_OF_STABLE, self._t_end * _FIRST_SHARE_OF_RUN)

    def _solve(self) -> Solution:
        """Solve a problem whose system already has all its auxiliary states, and set each member's status."""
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
        # A member that failed keeps what it saved before, and has no summaries.
        cut_short = np.flatnonzero(run.records["saved_count"] < len(self.times))
        if cut_short.size:
            unreached = np.arange(len(self.times)) >= run.records["saved_count"][cut_short, None]
            run.saved[:, cut_short] = np.where(unreached, np.nan, run.saved[:, cut_short])
            summaries[:, :, cut_short] = np.nan
        summaries[:, :, status >= NONFINITE] = np.nan
        n = len(self.start)
        return Solution(run.saved[:n], run.saved[n:], summaries, status, advice)

    def _adaptive(self) -> _Pass:
        """Run under step control, and refine the members whose errors may have grown or added up."""
        step = self._first_adaptive_step()
        run = self._run(step, self.solver.local_tolerance)
        records = run.records
        doubtful = (records["steps"] > MANY_STEPS) | self._oscillates(run) | self._negative(run) | self._rough
        # The stiff method's estimates are less trusty, and none shows what a deep trough does to the date of a return.
        stiff = records["stiff_steps"] > 0 if "stiff_steps" in records else self.solver.method == "stiff"
        doubtful |= stiff | (records["scaled"] > 0)
        self._refine(run, np.flatnonzero(doubtful & run.finished), step, self.solver.rtol or RTOL)
        return run

    def _chosen_step(self) -> _Pass:
        """Run with fixed steps, halving each member's step until two runs agree."""
        step = np.maximum(self._first_step(), 4 * self._t_end / self._max_steps)
        run = self._run(step, _HOPELESS)
        self._refine(run, np.arange(len(step)), step, self.solver.rtol or RTOL)
        return run

    def _given_step(self, dt: float) -> tuple[_Pass, float]:
        """Run with the step dt, and flag the members for which it is too long. Also return a step that suits those."""
        run, limit = self._run(dt, pulses=0), self.solver.rtol or THIRD_DIGIT
        checked = np.flatnonzero(run.finished & (self.solver.rtol is not None or self._suspicious(run, dt)))
        accurate = self._take(checked)._error(run.take(checked), dt) <= limit
        run.records["status"][checked[~accurate]] = INACCURATE
        return run, self._working_step(run, dt, limit)

    def _working_step(self, run: _Pass, dt: float, limit: float) -> float:
        """Find a fixed step at which the worst of a run's flagged members meet the limit; infinity if none does."""
        flagged = np.flatnonzero(~run.finished | self._negative(run))
        if not flagged.size:
            return np.inf
        estimates = run.records["opening_errors"][flagged] + run.records["later_errors"][flagged]
        worst_first = np.argsort(-np.nan_to_num(estimates))
        most_steps = min(2**_MOST_HALVINGS_FOR_ADVICE * self._t_end / dt, MAX_STEPS)
        solver = Solver("fixed", rtol=limit / 2, atol=self.solver.atol, max_steps=most_steps)
        trial = dataclasses.replace(self._take(flagged[worst_first[:_TRIED_FOR_ADVICE]]), solver=solver)
        retried = trial._run(dt / 2, _HOPELESS)
        steps = trial._refine(retried, np.arange(trial.start.shape[1]), dt / 2, limit / 2)
        if "pulse_step" in retried.records:  # These runs shortened their steps for pulses, which a given dt does not.
            steps = np.minimum(steps, retried.records["pulse_step"])
        return float(steps[retried.finished & ~trial._negative(retried)].min(initial=np.inf))

    def _suspicious(self, run: _Pass, dt: float) -> Array:
        """Return a mask of the members whose run with the step dt has to be checked by a second one."""
        later, opening = run.records["later_errors"], run.records["opening_errors"]
        suspicious = (later > _SUSPICIOUS) | self._oscillates(run) | (run.records["scaled"] > 0)
        if "pulse_step" in run.records:
            suspicious |= dt > _OVERSTEPPED * run.records["pulse_step"]
        if self.observed or self.integrated or self.times[self.times > 0][0] <= 2 * FixedSteps.block_length * dt:
            return suspicious | (opening > 2 * _SUSPICIOUS)
        # A rough opening is common and mostly harmless. It is enough to run that part again.
        rough = np.flatnonzero(~suspicious & (opening > _SUSPICIOUS_OPENING))
        brief = dataclasses.replace(self._take(rough), times=np.array([FixedSteps.block_length * dt]))
        suspicious[rough] = ~(brief._error(brief._run(dt, pulses=0), dt) <= THIRD_DIGIT / 2)
        return suspicious

    def _error(self, run: _Pass, dt: float) -> Array:
        """Estimate each member's error at the step dt, by a run with half of it. This overwrites `run.saved`."""
        return self._difference(run, self._run(self._halved(dt, run), against=run, pulses=1 / 2)) * (1 + 1 / _GAIN)

    def _refine(self, run: _Pass, pending: Array, step: Array | float, rtol: float) -> Array:
        """Run the pending members ever more finely, until two runs agree or no finer one is possible.

        `run` is updated in place. Return each member's last step.
        """
        steps, adaptive = np.full(run.records.members, step), self.solver.adaptive
        tolerance = self.solver.local_tolerance if adaptive else _HOPELESS
        diagnosed = np.zeros(len(steps), bool)  # Those that have had their trial under step control.
        pulses = 1.0
        while pending.size:
            part, coarse = self._take(pending), run.take(pending)
            steps[pending] = self._halved(steps[pending], coarse)
            if adaptive:
                tolerance /= _TIGHTER
            else:
                pulses /= 2
            fine = part._run(steps[pending], max(tolerance, LEAST_TOLERANCE), coarse, pulses)
            agreed = part._difference(coarse, fine) <= rtol * (_GAIN if self._smooth else 1)
            # A dip below 0 that shrinks with the step is an error of the steps, so refining goes on.
            agreed &= ~part._negative(fine) | (fine.records["lowest"] < 0.5 * coarse.records["lowest"])
            if adaptive:
                last = ~fine.finished | (tolerance < 10 * LEAST_TOLERANCE)
                unchecked = np.flatnonzero(fine.records["status"] == STEP_LIMIT)  # These keep what values they had.
                fine.records.put(unchecked, coarse.records.take(unchecked))
            else:
                negligible = fine.records["later_errors"] < _NEGLIGIBLE_STEP_ERROR * fine.records["steps"]
                at_rounding = fine.finished & coarse.finished & negligible
                last = at_rounding | (2 * self._t_end / steps[pending] > self._max_steps)
                fine.records["status"][last & ~fine.finished] = STEP_LIMIT
                stuck = ~fine.finished & ~diagnosed[pending] & (last | (self._t_end / steps[pending] > _STUCK_STEPS))
                diagnosed[pending[stuck]] = True
                last |= part._beyond_help(fine, np.flatnonzero(stuck))
            fine.records["status"][last & ~agreed & fine.finished] = INACCURATE
            run.put(pending, fine)
            pending = pending[~(agreed | last)]
        return steps

    def _halved(self, step: Array | float, run: _Pass) -> Array | float:
        """Return half the step. Where knots and events cut fixed steps short, it is half of those that were taken."""
        if self.solver.adaptive or not (self.system.events or "series 0" in run.records):
            return step / 2
        return np.minimum(step, self._t_end / run.records["steps"]) / 2

    def _beyond_help(self, run: _Pass, members: Array) -> Array:
        """Try some members under step control, and return a mask of those that fail there too.

        They get that trial's status and values, since it tells a blow-up from mere stiffness.
        """
        solver = Solver("adaptive", atol=self.solver.atol, max_steps=self._max_steps)
        problem = dataclasses.replace(self._take(members), solver=solver)
        trial = problem._run(self._t_end * _TRIAL_STEP, _TRIAL_TOLERANCE)
        failed = np.flatnonzero(~trial.finished)
        run.saved[:, members[failed]] = trial.saved[:, failed]
        for name in ("status", "saved_count", "lowest"):
            run.records[name][members[failed]] = trial.records[name][failed]
        return np.isin(np.arange(run.records.members), members[failed])

    def _run(
        self, step: Array | float, tolerance: float = np.inf, against: _Pass | None = None, pulses: float = 1.0
    ) -> _Pass:
        """Take all members through the stepper once.

        With `against`, the states that this earlier pass saved are overwritten, and their greatest change is recorded.
        Near a pulse, steps are at most the share `pulses` of what it calls for; with 0, they are not shortened.
        """
        stepper, batch, saved = self._prepared(step, tolerance, against, pulses)
        integrals = saved[len(self.start) :]
        before = integrals.copy() if against else None
        stepper.advance(batch)
        if before is not None and self.integrated:
            usual = batch["interval_sizes"][:, :, None] / len(self.times)
            with np.errstate(all="ignore"):
                change = abs(integrals - before) / (abs(integrals) + _INTERVAL_FLOOR * usual + self._comparison_floor)
            batch["change"] = np.fmax(batch["change"], change.max(axis=(0, 2)))
        return _Pass(batch, saved)

    def _prepared(
        self, step: Array | float, tolerance: float, against: _Pass | None = None, pulses: float = 1.0
    ) -> tuple[Integrator, Batch, Array]:
        """Return the stepper, the records and the array of saved values for one pass. `_run` explains the arguments."""
        solver, (n, members) = self.solver, self.start.shape
        limit = self._max_steps if solver.adaptive or not against else np.inf
        longest = self._t_end / _LEAST_STEPS if self._rough else np.inf
        control = Control(solver.adaptive, tolerance, solver.floor, limit, longest, solver.stepper)
        watching = Watching(saves=True, observed=self.observed, integrated=self.integrated, scales=self.scales)
        stepper = integrator(self.system, control, watching)
        batch = stepper.prepare(self.start, self.parameters, self._t_end, step, control)
        batch["group_size"], batch["depleted"] = 1.0, np.where(batch["lowest"] >= 0, DEPLETED, 0.0)
        batch.offer(events_at_end=1.0, heeds_pulses=pulses)
        saved = against.saved if against else np.empty((n + len(self.integrated), members, len(self.times)))
        save_into(batch, self.times, saved, self._comparison_floor if against else 0.0)
        if self.integrated:
            integrate_into(batch, saved[n:])
        return stepper, batch, saved

    def _difference(self, coarse: _Pass, fine: _Pass) -> Array:
        """Return each member's largest relative difference between two runs. It is infinite unless both finished."""
        difference = fine.records["change"]
        with np.errstate(all="ignore"):
            for node, old, new in zip(self.observed, self._summaries(coarse), self._summaries(fine)):
                floor: Array | float = self._comparison_floor
                if node.op != "symbol" or not self.system.nonnegative:  # It may cancel to nothing.
                    floor = floor + _CANCELLING_FLOOR * np.maximum(abs(new[PEAK]), abs(new[MINIMUM]))
                for row, span in ((PEAK, 1), (MINIMUM, 1), (INTEGRAL, self._t_end)):
                    difference = np.fmax(difference, abs(new[row] - old[row]) / (abs(new[row]) + floor * span))
        if not self.solver.adaptive:  # Where estimates do not shrink, as at a jump, agreement may be luck.
            estimate = fine.records["later_errors"]
            stalled = (estimate > coarse.records["later_errors"] / 3) & self._rough
            difference = np.where(stalled, np.maximum(difference, estimate), difference)
        return np.where(coarse.finished & fine.finished, difference, np.inf)

    def _first_step(self) -> Array:
        """Return, for each member, about the longest explicit step that is stable at the start."""
        return _STABLE_STEP / np.maximum(self.system.fastest_rate(self.start, self.parameters), self._least_rate)

    def _first_adaptive_step(self) -> Array | float:
        """Return each member's first step under step control. `first_step_formula` must agree with this."""
        return self.solver.dt or np.minimum(
            self._first_step() * _FIRST_SHARE_OF_STABLE, self._t_end * _FIRST_SHARE_OF_RUN
        )

    @property
    def _least_rate(self) -> float:
        """The rate whose stable step is the longest with which any run begins."""
        return _STABLE_STEP * (_LEAST_STEPS if self.system.uses_time else _LEAST_SMOOTH_STEPS) / self._t_end

    def _take(self, members: Array) -> Problem:
        """Return the problem for some of the members."""
        return dataclasses.replace(self, start=self.start[:, members], parameters=take(self.parameters, members))

    def _summaries(self, run: _Pass) -> Array:
        """Return a view of a run's summaries, with the shape (observed, KINDS, members)."""
        rows = run.records["summaries"] if self.observed else np.empty(0)
        return rows.reshape(len(self.observed), KINDS, run.records.members)

    def _oscillates(self, run: _Pass) -> Array:
        """Return a mask of the members in which some state turned many times."""
        return abs(run.records["turns"]).max(axis=0) >= OSCILLATING

    def _negative(self, run: _Pass) -> Array:
        """Return a mask of the members in which a compartment fell below 0 by more than noise."""
        return self.system.nonnegative & (run.records["lowest"] < -self._noise)

    @cached_property
    def _noise(self) -> Array:
        """For each member, how far below 0 rounding and atol can take a state."""
        return (self.solver.atol or 0.0) + _NOISE_BELOW_ZERO * abs(self.start).max(axis=0)

    @cached_property
    def _smooth(self) -> bool:
        """Whether shorter steps gain the method's full order. They do not where data touch 0 under a root."""
        return self.system.smooth and not _has_root_of_data(self.system.rhs)

    @property
    def _rough(self) -> bool:
        """Whether the equations have jumps, kinks, roots of data, or events on a condition."""
        return not self._smooth or self.system.switches

    @property
    def _comparison_floor(self) -> float:
        """The size below which two runs are compared absolutely. It is clear of where states are rounded to 0."""
        return max(self.solver.floor, 100 * UNDERFLOW / (self.solver.rtol or RTOL))

    @property
    def _t_end(self) -> float:
        return float(self.times[-1])

    @property
    def _max_steps(self) -> float:
        return self.solver.max_steps or (np.inf if self.solver.given_step else MAX_STEPS)


@functools.lru_cache(maxsize=64)
def _has_root_of_data(rhs: tuple[Node, ...]) -> bool:
    """Whether the equations take a root, a power or a logarithm of something that follows a series."""
    nodes = walk(rhs)
    of_data = dependents(rhs, [node for node in nodes if node.op == "lookup"])
    return any(node.op in _SINGULAR_AT_0 and node.args[0] in of_data for node in nodes)


@functools.lru_cache(maxsize=64)
def _with_steering_states(system: System, observed: tuple[Node, ...]) -> System:
    """Return the system with a further state for each observed quantity that holds time, a jump or a kink.

    Steps that suit the states need not suit such a quantity. The integral of its square puts it under the same error
    control.
    """
    rough = [node for node in observed if any(each is TIME or timing.gaps(each) for each in walk([node]))]
    return system.with_states({f"@steer {index}": node * node for index, node in enumerate(rough)})
