"""Trajectories, final states and summaries."""

import math

import numpy as np

from dengue_fast._attractors import outcomes
from dengue_fast._ensemble.recipe import Recipe
from dengue_fast._ensemble.saved_times import saved_times
from dengue_fast._epidemic.effective import effective_number
from dengue_fast._errors import InputError
from dengue_fast._job import Job, Tally, Variable
from dengue_fast._model.settings import known_name
from dengue_fast._structure.strains import strains
from dengue_fast._tasks import common
from dengue_fast._tasks.solving import PILEUP_REMEDY, solver_of, step_limit_remedy
from dengue_kernels.arrays import Array
from dengue_kernels.ode.accuracy import Problem
from dengue_kernels.ode.record import NONFINITE
from dengue_kernels.ode.watchers.summaries import INTEGRAL, MINIMUM, PEAK, PEAK_TIME
from dengue_kernels.symbolic import filippov
from dengue_kernels.symbolic.graph import Formula
from dengue_kernels.symbolic.names import visible

_CHUNK_BYTES = 2**24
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
        times, t_end = saved_times(self.sweep, recipe.origin)
        self.ensemble.series.check_span(t_end)
        self._solver = solver_of(self, t_end)
        self._stops = np.array([t_end]) if times is None else np.union1d(times, [t_end])
        self._kept = 0 if times is None else slice(len(times))
        self.chunk = max(min(self.chunk, _CHUNK_BYTES // (8 * len(model.states) * len(self._stops))), 1)

        known = [*model.states, *model.definitions, *visible(model.parameters)]
        numbers = [name for name in ("R0", "Rt") if model.infection and name not in known]
        asked = model.states if output.variables is None else output.variables
        names = self._names(asked, [*known, *numbers], "variables")
        self._gives_r0, self._gives_rt = (name in numbers and name in names for name in ("R0", "Rt"))
        varies = self.variables.keys() - model.system.set_by_events  # Swept parameters are in the result anyway.
        self._shown = [name for name in names if name in known and not (name in model.parameters and name in varies)]
        self._summarised = self._names(output.summaries, known, "summaries")
        self._system = model.system.with_parameter_states
        self._formula = Formula(filippov.at_states(self._system, [model.names[name] for name in self._shown]))

        dims = self.member_dims
        if times is not None:
            dims += self.extend(
                "time", len(times), Variable(("time",), "time", model.time_unit, coordinate=True, values=times)
            )
            if (dates := self.ensemble.series.dates(times)) is not None:
                self.declare("date", Variable(("time",), "date", dtype=dates.dtype, coordinate=True, values=dates))
        for name in self._shown:
            about = model.about(name)
            self.declare(name, Variable(dims, about.description or name, about.units))
        if self._gives_rt:
            self.declare("Rt", Variable(dims, "effective reproduction number", "1"))
        for name in self._summarised:
            units = model.about(name).units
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

    def _names(self, given: list[str] | tuple[str, ...], allowed: list[str], key: str) -> list[str]:
        where = f"{self.recipe.origin}: output.{key}"
        for name in given:
            if name not in allowed and name in ("R0", "Rt"):
                remedy = "Name it under 'variables'" if self.model.infection else "Say which states are 'infected'"
                raise InputError(f"{where} cannot hold '{name}'. {remedy}.")
        return list(dict.fromkeys(known_name(self.model, name, allowed, where) for name in given))

    def compute(self, start: int, stop: int) -> dict[str, Array]:
        model, indices = self.model, np.arange(start, stop)
        members = self.ensemble.members(indices)
        observed = tuple(model.names[name] for name in self._summarised)
        scales = strains(model).scales
        problem = Problem(model.system, observed, members.start, members.parameters, self._stops, self._solver, scales)
        solution = problem.solve()
        for value in members.parameters.values():
            solution.status[np.isnan(np.broadcast_to(value, len(indices)))] = NONFINITE

        arrays = {
            **self.inputs(start, stop, members),
            "status": solution.status,
            "@working_step": np.array(solution.working_step),
        }
        columns = {name: np.reshape(value, (-1, 1)) for name, value in members.parameters.items()}
        shown_values = self._formula.each(self._system.bind(solution.saved, columns, self._stops))
        for name, values in zip(self._shown, shown_values):
            arrays[name] = np.broadcast_to(values, solution.saved.shape[1:])[:, self._kept]
        if self._gives_rt:
            y, changed = np.split(solution.saved, [len(model.states)])
            columns |= dict(zip(model.system.set_by_events, changed))
            arrays["Rt"] = effective_number(model, y, columns, self._stops)[:, self._kept]
        for name, rows in zip(self._summarised, solution.summaries):
            arrays |= {f"{name}_{suffix}": rows[row] for suffix, (row, _) in _SUMMARIES.items()}
        leaders = indices[self.dims.leaders(self.point_dims, start, stop)] if self._gives_r0 else indices[:0]
        if leaders.size:
            arrays |= common.r0_of(self, leaders)
        return arrays

    def summary(self, tally: Tally) -> tuple[str, list[str]]:
        counts, solver = tally.counts["status"], self._solver
        failed = self.size - counts["ok"]
        remedies = {
            "inaccurate": "they miss the tolerance. "
            + ("Leave dt out" if solver.given_step else "Loosen rtol or set atol, or shorten t_end"),
            "negative": "a compartment is below 0. Check the initial values, and that outflows stop at 0",
            "nonfinite": "a value is infinite or undefined. Check for a divisor of 0, the log or root of a negative "
            "number, growth without bound, or a parameter out of its range",
            "step_limit": f"they need more steps than max_steps. {step_limit_remedy(solver)}",
            "event_pileup": PILEUP_REMEDY,
        }
        for name in ("negative", "nonfinite") if self.model.events else ():
            remedies[name] += f". Check too what the events set ({', '.join(self.model.events)})"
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
