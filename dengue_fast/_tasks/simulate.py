"""Trajectories, final states and summaries."""

import math

import numpy as np

from dengue_fast._attractors import outcomes
from dengue_fast._ensemble.recipe import Recipe
from dengue_fast._ensemble.saved_times import saved_times
from dengue_fast._epidemic.effective import effective_number
from dengue_fast._errors import InputError
from dengue_fast._job import Job, Tally, Variable
from dengue_fast._language.indices import listed_names
from dengue_fast._model.settings import known_target
from dengue_fast._model.spec import ModelSpec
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
from dengue_kernels.symbolic.system import Values

_CHUNK_BYTES = 2**24  # The most that a chunk's saved states, and its record of the events, may take.
# For the suffix of each summary's name: its row in the stepper's summaries, and its description.
_SUMMARIES = {
    "peak": (PEAK, "greatest value of {}"),
    "peak_time": (PEAK_TIME, "time of the peak of {}"),
    "min": (MINIMUM, "least value of {}"),
    "integral": (INTEGRAL, "integral of {} over time"),
}


class SimulationJob(Job):
    """Integrates each member, and gives its trajectory or final state, its summaries and its status."""

    marker = "status"

    def __init__(self, recipe: Recipe) -> None:
        super().__init__(recipe)
        model, output = self.model, self.sweep.output
        times, t_end = saved_times(self.sweep, recipe.origin)
        self.ensemble.series.check_span(t_end)
        self._solver = solver_of(self, t_end)
        # The stepper always saves t_end. With times = "final", the result has that alone, and no dimension of time.
        self.stops = np.array([t_end]) if times is None else np.union1d(times, [t_end])
        self.time_count = 1 if times is None else len(times)
        self._kept = 0 if times is None else slice(len(times))

        known = dict.fromkeys([*model.states, *model.definitions, *visible(model.parameters)])
        numbers = [name for name in ("R0", "Rt") if model.infection and known.keys().isdisjoint(model.elements(name))]
        asked = model.states if output.variables is None else output.variables
        self.asked = names = self._names(asked, [*known, *numbers], "variables")
        self._gives_r0, self._gives_rt = (name in numbers and name in names for name in ("R0", "Rt"))
        swept = self.variables.keys() - model.system.set_by_events  # These are in the result anyway.
        inputs = self.ensemble.indexed_inputs
        for whole in (*inputs.shared, *inputs.whole, *(model.notation.indexed.keys() & self.variables.keys())):
            swept |= set(model.elements(whole)).difference(model.system.set_by_events)
        self._shown = [name for name in names if name in known and not (name in model.parameters and name in swept)]
        self._summarised = self._names(output.summaries, list(known), "summaries")
        self.integrated = self._names(output.per_interval, list(known), "per_interval")
        numbers_per_member = (len(model.states) + len(self.integrated)) * len(self.stops) + len(model.events)
        self.chunk = max(min(self.chunk, _CHUNK_BYTES // (8 * numbers_per_member)), 1)
        self._system = model.system.with_parameter_states
        self._formula = Formula(filippov.at_states(self._system, [model.names[name] for name in self._shown]))

        self._declare_trajectories(times)
        self._declare_summaries()
        self.declare(
            "status", Variable(self.member_dims, "how the integration ended", dtype=np.int8, flags=outcomes.STATUSES)
        )
        if self._gives_r0:
            common.declare_r0(self, self.point_dims)

    def _declare_trajectories(self, times: Array | None) -> None:
        """Declare the saved times, their dates, and the variables that are saved at them."""
        model, dims = self.model, self.member_dims
        if times is not None:
            ticks = Variable(("time",), "time", model.time_unit, coordinate=True, values=times)
            dims += self.extend("time", len(times), ticks)
            dates = self.ensemble.series.dates(times)
            if dates is not None:
                self.declare("date", Variable(("time",), "date", dtype=dates.dtype, coordinate=True, values=dates))
        for name in self._shown:
            about = model.about(name)
            self.declare(name, Variable(dims, about.description or name, about.units))
        for name in self.integrated:
            text = f"integral of {name} since the saved time before"
            self.declare(f"{name}_per_interval", Variable(dims, text, self._integral_units(name)))
        if self._gives_rt:
            self.declare("Rt", Variable(dims, "effective reproduction number", "1"))

    def _declare_summaries(self) -> None:
        """Declare the peak, its time, the minimum and the integral of each summarised quantity."""
        time_unit = self.model.time_unit
        for name in self._summarised:
            units = self.model.about(name).units
            other_units = {"peak_time": time_unit, "integral": self._integral_units(name)}
            for suffix, (_, text) in _SUMMARIES.items():
                variable = Variable(self.member_dims, text.format(name), other_units.get(suffix, units))
                self.declare(f"{name}_{suffix}", variable)

    def _integral_units(self, name: str) -> str:
        """Return the units of a quantity's integral over time, if those of both are known."""
        units, time_unit = self.model.about(name).units, self.model.time_unit
        return f"{units} {time_unit}" if units and time_unit else ""

    def _names(self, given: list[str] | tuple[str, ...], allowed: list[str], key: str) -> list[str]:
        """Return the names under one key of [output] in the model's spelling, each once. Refuse any not allowed."""
        where = f"{self.recipe.origin}: output.{key}"
        for name in given:
            if name not in allowed and name in ("R0", "Rt"):
                remedy = "Name it under 'variables'" if self.model.infection else "Say which states are 'infected'"
                raise InputError(f"{where} cannot hold '{name}'. {remedy}.")
        known = dict.fromkeys(allowed)
        return list({name: None for key in given for name in known_target(self.model, key, known, where).elements})

    def problem(self, model: ModelSpec, start: Array, parameters: Values) -> Problem:
        """Return what the stepper is to solve for members with these starts (n, members) and parameters."""
        observed = tuple(model.names[name] for name in self._summarised)
        integrated = tuple(model.names[name] for name in self.integrated)
        scales = strains(model).scales
        return Problem(model.system, observed, start, parameters, self.stops, self._solver, scales, integrated)

    def compute(self, start: int, stop: int) -> dict[str, Array]:
        """Integrate the members in the range, and return their statuses and all that the output asks for."""
        model, indices = self.model, np.arange(start, stop)
        members = self.ensemble.members(indices)
        solution = self.problem(model, members.start, members.parameters).solve()
        for value in members.parameters.values():  # A parameter is NaN where its expression left its range.
            if not isinstance(value, float) or math.isnan(value):
                solution.status[np.isnan(np.broadcast_to(value, len(indices)))] = NONFINITE

        arrays = {
            **self.inputs(start, stop, members),
            "status": solution.status,
            "@working_step": np.array(solution.working_step),
        }
        columns = {name: np.asarray(value).reshape(-1, 1) for name, value in members.parameters.items()}
        shown_values = self._formula.each(self._system.bind(solution.saved, columns, self.stops))
        shape = solution.saved.shape[1:]
        for name, values in zip(self._shown, shown_values):
            arrays[name] = (values if np.shape(values) == shape else np.broadcast_to(values, shape))[:, self._kept]
        for name, values in zip(self.integrated, solution.integrals):
            arrays[f"{name}_per_interval"] = values[:, self._kept]
        if self._gives_rt:
            y, changed = np.split(solution.saved, [len(model.states)])
            columns |= dict(zip(model.system.set_by_events, changed))
            arrays["Rt"] = effective_number(model, y, columns, self.stops)[:, self._kept]
        for name, rows in zip(self._summarised, solution.summaries):
            arrays |= {f"{name}_{suffix}": rows[row] for suffix, (row, _) in _SUMMARIES.items()}
        if self._gives_r0:  # It is computed once for each parameter point, by the chunk that has its first member.
            leaders = indices[self.dims.leaders(self.point_dims, start, stop)]
            if leaders.size:
                arrays |= common.r0_of(self, leaders)
        return arrays

    def summary(self, tally: Tally) -> tuple[str, list[str]]:
        """Return a headline that counts the members by status, and a remedy for those that are not ok."""
        counts = tally.counts["status"]
        if math.isfinite(tally.working_step):
            advice = [
                f"The step is too long for the {common.counted(self.size - counts['ok'], 'flagged member')}. "
                f"Use dt = {_rounded_down(tally.working_step):.2g}, or leave dt out to have it chosen."
            ]
        else:
            advice = [
                f"{common.counted(counts[status], 'member')} {status}: {text}."
                for status, text in self.remedies().items()
                if counts[status]
            ]
        headline = f"{common.counted(self.size, 'member')}: {common.listing(counts)}"
        return headline, advice + common.r0_advice(self, tally)

    def remedies(self) -> dict[str, str]:
        """Return, for each status of a member that failed, what it means and what to do."""
        solver, events = self._solver, self.model.events
        for_accuracy = "Leave dt out" if solver.given_step else "Loosen rtol or set atol, or shorten t_end"
        for_events = f". Check too what the events set ({listed_names(events)})" if events else ""
        return {
            "inaccurate": f"they miss the tolerance. {for_accuracy}",
            "negative": f"a compartment is below 0. Check the initial values, and that outflows stop at 0{for_events}",
            "nonfinite": "a value is infinite or undefined. Check for a divisor of 0, the log or root of a negative "
            f"number, growth without bound, a parameter out of its range, or a series without data{for_events}",
            "step_limit": f"they need more steps than max_steps. {step_limit_remedy(solver)}",
            "event_pileup": PILEUP_REMEDY,
        }


def _rounded_down(step: float) -> float:
    """Round a step down to two significant digits."""
    unit = 10.0 ** math.floor(math.log10(step) - 1)
    return math.floor(step / unit + 1e-9) * unit  # The 1e-9 keeps 0.29 from becoming 0.28.
