"""Follow members until something is shown to hold them.

Members run in legs of growing length. A trap around a stable equilibrium takes a member out at once.
Between legs, the rest are tested for an equilibrium that has no trap, and for the cycle that a near
return suggests. Each is tested on its own, so that no verdict depends on another member.
"""

from dataclasses import dataclass

import numpy as np

from dengue_fast._attractors import capture, chaos, cycles, limit_sets, maps, outcomes
from dengue_fast._attractors.limit_sets import LimitSets, Orbits
from dengue_fast._model.points import Points
from dengue_fast._model.structure import reachable, structure
from dengue_kernels.arrays import Array
from dengue_kernels.linalg.eigen import eigenvalues
from dengue_kernels.ode import record
from dengue_kernels.ode.accuracy import Solver
from dengue_kernels.ode.integrator import Control, Watching, integrator
from dengue_kernels.ode.record import Batch
from dengue_kernels.symbolic.system import Values, take

MAX_STEPS = 2e7
_E_FOLDS, _LEAST_PERIODS = 200, 1000  # The default cap, in units of the slowest rate and of the forcing.
_EXTENSIONS, _FEW_STEPS = 10, 1e5  # It is raised fourfold, so often, for members that took fewer steps to reach it.
_ESCAPE = 1e15  # Times the greatest number in the member's start, parameters and equilibria.
_GROWTH = 1.5


@dataclass(frozen=True)
class PhasePortrait:
    """What is known of each parameter point before any member runs."""

    points: Points
    cap: Array
    open_ended: bool  # The cap is only our guess.
    size: Array
    traps: Array  # Rows as in `watching`, in order of point,
    trapped: Orbits  # the equilibrium in each,
    first_trap: Array  # and where each point's rows start, with their number at the end.


def default_cap(points: Points, spectra: Array | None = None, point: Array | None = None) -> Array:
    """From the slowest rate: among `spectra` (eigenvalues, count) at each `point`, and at the initial values."""

    def slowest(values: Array) -> Array:
        least = 1e-10 * abs(values).max(axis=0)
        rates = np.where(abs(values.real) > least, abs(values.real), abs(values) / 10)
        # Nothing waits for a spiral to wind in to an equilibrium that repels.
        rates = np.where((values.real < 0) & (values.real > least).any(axis=0), abs(values), rates)
        return np.where(rates > least, rates, np.inf).min(axis=0)

    rate = np.full(len(points), np.inf)
    if spectra is not None:
        np.minimum.at(rate, point, slowest(spectra))  # type: ignore[arg-type]
    at = np.flatnonzero(np.isinf(rate))
    rate[at] = slowest(eigenvalues(points.model.system.jacobian(points.initial[:, at], take(points.parameters, at))))
    return np.fmax(_E_FOLDS / np.where(np.isinf(rate), 0.1, rate), _LEAST_PERIODS * points.period)


def unmapped(points: Points) -> PhasePortrait:
    """A portrait without traps."""
    n = len(points.initial)
    none = Orbits.of(points.model, np.empty((n, 0)))
    size = abs(points.initial).max(axis=0)
    return PhasePortrait(
        points, default_cap(points), True, size, np.empty((0, 0)), none, np.zeros(len(points) + 1, int)
    )


def settle(portrait: PhasePortrait, point: Array, start: Array, solver: Solver) -> LimitSets:
    """The fates of members that leave `start` (n, members), each at its `point` of the portrait."""
    with np.errstate(all="ignore"):
        result = _Follower(portrait, point, start, solver).run()
        if solver.dt is not None and not solver.adaptive:  # An unstable step looks like an escape.
            wild = np.flatnonzero((result.outcome == outcomes.UNBOUNDED) | (result.cause == limit_sets.NONFINITE))
            again = _Follower(portrait, point[wild], start[:, wild], Solver(atol=solver.atol)).run()
            tame = wild[(again.outcome != outcomes.UNBOUNDED) & (again.outcome != outcomes.FAILED)]
            result.outcome[wild], result.cause[wild], result.time[wild] = (again.outcome, again.cause, again.time)
            result.outcome[tame], result.cause[tame], result.time[tame] = outcomes.FAILED, limit_sets.INACCURATE, np.nan
    return result


class _Follower:
    def __init__(self, portrait: PhasePortrait, point: Array, start: Array, solver: Solver) -> None:
        points, count = portrait.points, len(point)
        self._portrait, self._point, self._start, self._solver = portrait, point, start, solver
        self._model, self._system = points.model, points.model.system
        self._parameters, self._period = take(points.parameters, point), points.period[point]
        self._cap, self._forced = portrait.cap[point], self._period > 0
        self._fixed = solver.dt is not None and not solver.adaptive
        self._control = Control(
            adaptive=not self._fixed,
            tolerance=np.inf if self._fixed else solver.local_tolerance,
            floor=solver.floor,
            max_steps=solver.max_steps or MAX_STEPS,
        )
        self._stepper = integrator(self._system, self._control, Watching(settles=True))
        largest = np.fmax(portrait.size, 1.0)
        for value in points.parameters.values():
            largest = np.fmax(largest, abs(value))
        self._size = np.fmax(portrait.size[point], abs(start).max(axis=0, initial=0))
        self._escape = _ESCAPE * np.fmax(largest[point], self._size)

        self._fates = LimitSets.undecided(len(start), count)
        self._y, self._extent, self._alive = start.copy(), abs(start), np.ones(start.shape, bool)
        self._time, self._steps, self._running = np.zeros(count), np.zeros(count), np.ones(count, bool)
        self._step = np.full(count, solver.dt or np.nan)
        self._radius = np.where(self._forced, 5e-3, 1e-3)

    def run(self) -> LimitSets:
        broken = ~np.isfinite(self._start).all(axis=0) | ~self._portrait.points.valid[self._point]
        self._end(np.flatnonzero(broken | np.isnan(self._period)), outcomes.FAILED, limit_sets.NONFINITE)
        has_traps = np.diff(self._portrait.first_trap)[self._point] > 0
        leg = np.where(self._forced, 12 * self._period, self._cap / np.where(has_traps, 16, 128))
        self._advance(leg)
        at = np.flatnonzero(self._running)
        self._alive[:, at] = reachable(self._system, self._start[:, at], self._values(at), self._period[at])
        followed = at
        leg = self._follow(leg)
        for _ in range(_EXTENSIONS * self._portrait.open_ended):
            cheap = self._running & (self._steps < _FEW_STEPS) & self._infected()
            if not cheap.any():
                break
            self._try_chaos(np.flatnonzero(cheap))
            self._cap[cheap] *= 4
            leg = self._follow(leg)

        if self._model.infection:
            healthy = followed[~self._alive[self._model.infected][:, followed].any(axis=0)]
            healthy = healthy[np.isin(self._fates.outcome[healthy], (outcomes.UNDECIDED, outcomes.UNBOUNDED))]
            self._time[healthy] = 0
            self._end(healthy, outcomes.DISEASE_FREE)
        self._end(np.flatnonzero(self._running & ~self._infected()), outcomes.UNDECIDED, limit_sets.UNDERFLOW)
        self._try_chaos(np.flatnonzero(self._running))
        return self._fates

    def _follow(self, leg: Array) -> Array:
        """Up to the cap. Give each member's next leg."""
        while True:
            self._try_rest(np.flatnonzero(self._running & ~self._forced))
            going = self._spans(leg) > 0
            if not going.any():
                return leg
            self._try_cycles(*self._advance(leg, watch=True))
            leg = np.where(going, leg * _GROWTH, leg)
            self._advance(leg)

    def _infected(self) -> Array:
        return np.asarray(self._y[self._model.infected].any(axis=0) | (not self._model.infection))

    def _values(self, at: Array) -> Values:
        return take(self._parameters, at)

    def _spans(self, leg: Array) -> Array:
        """How far each member runs next: 0 if it is done. Under forcing it is a whole number of periods."""
        span = np.minimum(leg, self._cap - self._time)
        span = np.where(self._forced, np.floor(span / self._period + 1e-9) * self._period, span)
        return np.where(self._running & (span > 1e-9 * self._cap), span, 0.0)

    def _advance(self, leg: Array, *, watch: bool = False) -> tuple[Array, Array, Array]:
        """Run one leg. If watching, give the members that returned, after what time, and across which normal."""
        span = self._spans(leg)
        at = np.flatnonzero(span)
        y, values, span, first_trap = self._y[:, at], self._values(at), span[at], self._portrait.first_trap
        step = self._step[at]
        if np.isnan(step).any():
            rate = np.maximum(
                self._system.fastest_rate(y, values), 64 / np.where(self._forced[at], self._period[at], span)
            )
            step = np.where(np.isnan(step), 0.05 / rate, step)
        batch = self._stepper.prepare(y, values, span, step, self._control)
        batch["steps"][:] = self._steps[at]
        batch["escape_bound"], batch["period"] = self._escape[at], self._period[at]
        batch["first_trap"], batch["trap_stop"] = first_trap[self._point[at]], first_trap[self._point[at] + 1]
        anchor, normal, inverse = batch["anchor"], batch["normal"], batch["weight"]
        if watch:
            extent = self._extent[:, at]
            anchor[:], inverse[:] = y, 1 / (extent + 1e-4 * extent.max(axis=0) + 1e-100)
            batch["return_radius"], normal[:] = self._radius[at], self._system.slope(y, values) * inverse**2
        batch.tables["traps"] = self._portrait.traps
        self._stepper.advance(batch)
        self._collect(at, batch)
        back = (batch["return_time"] > 0) & self._running[at]
        return at[back], batch["return_time"][back], normal[:, back]

    def _collect(self, at: Array, batch: Batch) -> None:
        status, size = batch["status"].astype(int), self._size[at]
        if self._fixed:
            rough = batch["later_errors"] > 1e-3 * (batch["steps"] - self._steps[at])
            status[rough & ~np.isin(status, (record.NONFINITE, record.ESCAPED))] = record.INACCURATE
        # Steps that could get no smaller, and a state far out: it left for infinity in a finite time.
        status[
            (status == record.NONFINITE)
            & (self._fixed or batch["forced_steps"] > 0)
            & (not self._fixed)
            & (abs(batch["state"]).max(axis=0) > 300 * size)
        ] = record.ESCAPED
        if self._system.nonnegative:
            negative = batch["lowest"] < -(self._solver.atol + 1e-9 * size)
            status[(negative & (status != record.NONFINITE)) | (self._y[:, at] < -1e-13 * size).any(axis=0)] = (
                record.NEGATIVE
            )
        self._time[at] += batch["t"]
        self._steps[at], self._step[at] = batch["steps"], batch["h"]

        on = status == record.OK
        y = np.maximum(batch["state"][:, on], 0.0) if self._system.nonnegative else batch["state"][:, on]
        self._y[:, at[on]], self._extent[:, at[on]] = y, np.maximum(abs(y), 0.4 * self._extent[:, at[on]])
        caught = status == record.CAPTURED
        self._list(at[caught], self._portrait.trapped.take(batch["trap"][caught].astype(int)))
        self._end(at[status == record.ESCAPED], outcomes.UNBOUNDED)
        self._end(at[status == record.STEP_LIMIT], outcomes.UNDECIDED, limit_sets.STEP_LIMIT)
        self._end(at[status == record.INACCURATE], outcomes.FAILED, limit_sets.INACCURATE)
        self._end(at[status == record.NEGATIVE], outcomes.FAILED, limit_sets.NEGATIVE)
        self._end(at[status == record.NONFINITE], outcomes.FAILED, limit_sets.NONFINITE)

    def _end(self, at: Array, outcome: Array | int, cause: int = limit_sets.SETTLED) -> None:
        self._running[at], self._fates.outcome[at], self._fates.cause[at] = False, outcome, cause
        if cause == limit_sets.SETTLED:
            self._fates.time[at] = self._time[at]

    def _list(self, at: Array, orbits: Orbits) -> None:
        self._fates.orbits.put(at, orbits)
        self._fates.listed[at] = True
        self._end(at, orbits.kind)

    def _weight(self, at: Array) -> Array:
        if self._system.nonnegative:
            return np.maximum(self._y[:, at], 1e-200)
        return np.maximum(self._extent[:, at], 1e-8 * self._extent[:, at].max(axis=0) + 1e-100)

    def _test(self, at: Array, advance: capture.Map, weight: Array, tolerance: float) -> capture.Capture:
        test = capture.Test(advance, weight, self._alive[:, at], self._system.nonnegative, tolerance)
        found = test(self._y[:, at], len(structure(self._model).laws))
        self._end(at[found.invaded], outcomes.UNDECIDED, limit_sets.UNDERFLOW)
        return found

    def _accept(self, at: Array, found: capture.Capture, orbits: Orbits) -> None:
        """`orbits` describes the roots that hold their members."""
        at, neutral, robust = at[found.held], found.neutral[found.held], found.robust[found.held]
        orbits.family[:] = neutral > 0
        # Among neutral cycles nothing attracts, and a neutral trace of infection is R0 = 1, not a family.
        trace = orbits.state[self._model.infected].max(axis=0, initial=0) < 1e-6 * self._size[at]
        doubtful = (orbits.kind == outcomes.PERIODIC) | ((orbits.kind == outcomes.ENDEMIC) & trace)
        sound = ~(doubtful & (neutral > len(structure(self._model).laws))) & np.isfinite(orbits.state).all(axis=0)
        self._list(at[sound], orbits.take(sound))
        self._fates.listed[at[(orbits.kind == outcomes.DISEASE_FREE) & ~robust]] = False

    def _try_rest(self, at: Array) -> None:
        if at.size:
            weight = self._weight(at)
            found = self._test(at, maps.rest_map(self._system, self._values(at), weight), weight, 1e-10)
            self._accept(at, found, Orbits.of(self._model, found.root[:, found.held]))

    def _try_cycles(self, returned: Array, spans: Array, normals: Array) -> None:
        self._radius[returned] = np.maximum(self._radius[returned] / 4, 1e-6)
        if (forced := self._forced[returned]).any():
            self._try_forced(returned[forced], np.round(spans[forced] / self._period[returned[forced]]))
        if (free := ~forced).any():
            self._try_free(returned[free], spans[free], normals[:, free])

    def _try_forced(self, at: Array, lag: Array) -> None:
        weight, period = self._weight(at), self._period[at]
        found = self._test(at, maps.strobe_map(self._system, self._values(at), lag * period), weight, 1e-7)
        held = found.held
        root, values = found.root[:, held], self._values(at[held])
        self._accept(
            at, found, cycles.forced_cycles(self._model, root, values, period[held], lag[held], weight[:, held])
        )

    def _try_free(self, at: Array, span: Array, normal: Array) -> None:
        weight, values = self._weight(at), self._values(at)
        found = self._test(at, maps.return_map(self._system, values, span, normal), weight, 1e-7)
        speed = [abs(self._system.slope(y, values) / weight).max(axis=0) for y in (found.root, self._y[:, at])]
        held = found.held
        held &= (speed[0] > 0.5 * speed[1]) & (speed[0] * span > 1e-3)  # Or it is the eye of a slow spiral.
        if held.any():
            root, values = found.root[:, held], self._values(at[held])
            self._accept(at, found, cycles.free_cycles(self._model, root, values, span[held], weight[:, held]))

    def _try_chaos(self, at: Array) -> None:
        at = at[self._forced[at] | (len(self._y) > 2)]  # There is none in the plane.
        control = Control(True, 1e-7, self._solver.floor, self._control.max_steps)
        extent = self._extent[:, at] + 1e-8 * self._extent[:, at].max(axis=0)
        folds = chaos.stretching(
            self._system, self._y[:, at], self._values(at), self._period[at], self._cap[at], extent, control
        )
        at, folds = at[folds >= chaos.ENOUGH], folds[folds >= chaos.ENOUGH]
        orbits = Orbits.of(self._model, self._y[:, at])
        orbits.kind[:], orbits.family[:], self._fates.evidence[at] = outcomes.IRREGULAR, True, folds
        self._list(at, orbits)
