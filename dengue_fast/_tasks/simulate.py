"""Trajectories, final states and summaries."""

import math

import numpy as np

from dengue_fast._attractors import outcomes
from dengue_fast._ensemble.ensemble import Members
from dengue_fast._ensemble.entries import grid
from dengue_fast._ensemble.recipe import Recipe
from dengue_fast._errors import InputError, shown
from dengue_fast._execution.job import Job, Tally, Variable
from dengue_fast._model.settings import known_name
from dengue_fast._model.spec import Quantity
from dengue_fast._model.structure import reachable
from dengue_fast._tasks import common
from dengue_kernels.arrays import Array
from dengue_kernels.linalg.linear import decays, restricted
from dengue_kernels.ode.accuracy import Problem, Solution
from dengue_kernels.ode.record import INACCURATE, NONFINITE, OK
from dengue_kernels.ode.watchers.summaries import INTEGRAL, MINIMUM, PEAK, PEAK_TIME
from dengue_kernels.symbolic.graph import Formula
from dengue_kernels.symbolic.system import take

_T_END, _TIMES, _CHUNK_BYTES = 365.0, 101, 2**24
_SUMMARIES = {
    "peak": (PEAK, "greatest value of {}"),
    "peak_time": (PEAK_TIME, "time of the peak of {}"),
    "min": (MINIMUM, "least value of {}"),
    "integral": (INTEGRAL, "integral of {} over time"),
}


class Task(Job):
    marker = "status"

    def __init__(self, recipe: Recipe) -> None:
        super().__init__(recipe)
        model, output = self.model, self.sweep.output
        times, t_end = self._read_times()
        self._solver = common.solver_of(self, t_end)
        self._stops = np.array([t_end]) if times is None else np.union1d(times, [t_end])
        self._kept = 0 if times is None else slice(len(times))
        self.chunk = max(min(self.chunk, _CHUNK_BYTES // (8 * len(model.states) * len(self._stops))), 1)

        known = [*model.states, *model.definitions]
        offered = [*known, "R0"] if model.infection else known
        names = self._names(model.states if output.variables is None else output.variables, offered, "variables")
        self._shown = [name for name in names if name in known]
        self._gives_r0 = len(self._shown) < len(names)
        self._summarised = self._names(output.summaries, known, "summaries")
        self._formula = Formula([model.names[name] for name in self._shown])

        dims = self.member_dims
        if times is not None:
            dims += self.extend(
                "time", len(times), Variable(("time",), "time", model.time_unit, coordinate=True, values=times)
            )
        for name in self._shown:
            about = model.quantities.get(name, Quantity())
            self.declare(name, Variable(dims, about.description or name, about.units))
        for name in self._summarised:
            units = model.quantities.get(name, Quantity()).units
            special = {
                "peak_time": model.time_unit,
                "integral": units and model.time_unit and f"{units} {model.time_unit}",
            }
            for suffix, (_, text) in _SUMMARIES.items():
                self.declare(
                    f"{name}_{suffix}", Variable(self.member_dims, text.format(name), special.get(suffix, units))
                )
        self.declare(
            "status", Variable(self.member_dims, "how the integration ended", dtype=np.int8, flags=outcomes.STATUSES)
        )
        if self._gives_r0:
            common.declare_r0(self, self.point_dims)

    def _read_times(self) -> tuple[Array | None, float]:
        given, t_end, where = (self.sweep.output.times, self.sweep.solver.t_end, f"{self.recipe.origin}: output.times")
        if given is None or given == "final":
            return None if given else np.linspace(0, t_end or _T_END, _TIMES), t_end or _T_END
        if not isinstance(given, list | dict):
            raise InputError(
                f'{where} cannot be {shown(given)}. Give "final", a list, or {{ linspace = [first, last, count] }}.'
            )
        times = grid(given if isinstance(given, dict) else {"values": given}, Quantity(low=0), where)
        if (np.diff(times) <= 0).any():
            raise InputError(f"{where} is out of order, or repeats a time. List each once, from first to last.")
        if t_end and times[-1] > t_end * (1 + 1e-12):
            raise InputError(
                f"{where} goes on to {times[-1]:g}, past t_end = {t_end:g}. Raise t_end, or drop those times."
            )
        return times, max(t_end or 0, times[-1]) or _T_END

    def _names(self, given: list[str] | tuple[str, ...], allowed: list[str], key: str) -> list[str]:
        where = f"{self.recipe.origin}: output.{key}"
        for name in given:
            if name not in allowed and name in (*self.model.parameters, "R0"):
                raise InputError(
                    f"{where} cannot hold '{name}'. Name states and definitions, or R0 of an epidemic model."
                )
        return list(dict.fromkeys(known_name(self.model, name, allowed, where) for name in given))

    def compute(self, start: int, stop: int) -> dict[str, Array]:
        model, indices = self.model, np.arange(start, stop)
        members = self.ensemble.members(indices)
        observed = tuple(model.names[name] for name in self._summarised)
        solution = Problem(model.system, observed, members.start, members.parameters, self._stops, self._solver).solve()
        for value in members.parameters.values():
            solution.status[np.isnan(np.broadcast_to(value, len(indices)))] = NONFINITE
        self._flag_underflow(members, solution)

        arrays = {
            **self.inputs(start, stop, members),
            "status": solution.status,
            "@working_step": np.array(solution.working_step),
        }
        columns = {name: np.reshape(value, (-1, 1)) for name, value in members.parameters.items()}
        shown_values = self._formula.each(model.system.bind(solution.saved, columns, self._stops))
        for name, values in zip(self._shown, shown_values):
            arrays[name] = np.broadcast_to(values, solution.saved.shape[1:])[:, self._kept]
        for name, rows in zip(self._summarised, solution.summaries):
            arrays |= {f"{name}_{suffix}": rows[row] for suffix, (row, _) in _SUMMARIES.items()}
        leaders = indices[self.dims.leaders(self.point_dims, start, stop)] if self._gives_r0 else indices[:0]
        if leaders.size:
            arrays |= common.r0_of(self, leaders)
        return arrays

    def _flag_underflow(self, members: Members, solution: Solution) -> None:
        """An infection that fell below the least float stays 0 here, even where it would have come back."""
        infected, final = self.model.infected, solution.saved[:, :, -1]
        lost = (members.start[infected] > 0) & (final[infected] == 0)
        at = np.flatnonzero(lost.any(axis=0) & (solution.status == OK))
        if at.size:
            system, y, values = self.model.system, final[:, at], take(members.parameters, at)
            absent = reachable(system, members.start[:, at], values, self._stops[-1])[infected] & (y[infected] == 0)
            growth = system.jacobian(y, values, self._stops[-1])[infected][:, infected]
            solution.status[at[~decays(restricted(growth, absent, -1.0))]] = INACCURATE

    def summary(self, tally: Tally) -> tuple[str, list[str]]:
        counts, solver = tally.counts["status"], self._solver
        failed = self.size - counts["ok"]
        remedies = {
            "inaccurate": "they miss the tolerance"
            + ", or their infection fell below 1e-300 where it would come back" * bool(self.model.infection)
            + ". Loosen rtol or set atol, raise max_steps, or shorten t_end",
            "negative": "a compartment is below 0. Check the initial values, and that outflows stop at 0",
            "nonfinite": "a value is infinite or undefined. Check for a divisor of 0, the log or root of a negative "
            "number, growth without bound, or a parameter out of its range",
            "step_limit": "they need more steps than max_steps. Raise it, shorten t_end"
            + ("" if solver.adaptive else ', or use method = "adaptive"'),
        }
        advice = [
            f"{common.counted(counts[name], 'member')} {name}: {text}."
            for name, text in remedies.items()
            if counts[name]
        ]
        if math.isfinite(tally.working_step):
            unit = 10 ** math.floor(math.log10(tally.working_step) - 1)
            step = math.floor(tally.working_step / unit + 1e-9) * unit
            advice = [
                f"The step is too long for the {common.counted(failed, 'flagged member')}. "
                f"Use dt = {step:.2g}, or leave dt out to have it chosen."
            ]
        return f"{common.counted(self.size, 'member')}: {common.listing(counts)}", advice + common.r0_advice(
            self, tally
        )
