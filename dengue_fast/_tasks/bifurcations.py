"""A bifurcation diagram along one parameter, at each point of the other parameters."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from dengue_fast._bifurcations import branches, categories
from dengue_fast._bifurcations.diagrams import Diagrams, FinishedDiagram
from dengue_fast._bifurcations.exploring import Limits
from dengue_fast._bifurcations.span import Span
from dengue_fast._bifurcations.survey import APERIODIC, Line, Settling
from dengue_fast._ensemble.recipe import Recipe
from dengue_fast._errors import InputError
from dengue_fast._job import Job, Legend, Parts, Slab, Tally, Variable
from dengue_fast._long_term.counters import counters
from dengue_fast._model.settings import known_target, rule
from dengue_fast._tasks import common
from dengue_fast._tasks.solving import solver_of
from dengue_kernels.arrays import Array
from dengue_kernels.symbolic.graph import symbol

# The default sizes of the result's own dimensions. A sweep of a few points can afford more than an ensemble.
_FEW_POINTS = 32
_ROOMY = {"bifurcation": 64, "branch": 48, "step": 400, "visit": 100}
_COMPACT = {"bifurcation": 16, "branch": 12, "step": 100, "visit": 16}
_VALUES_IN_CHUNK = 2**23  # The most values that the results of a chunk may hold.
_CHUNK = 256  # The most points in a chunk, where only equilibria are followed.
_CHUNK_WITH_CYCLES = 16  # The same, where cycles are followed too.
_LEAST_CHUNKS = 8  # With cycles, a run is cut into at least so many chunks, if it has the points.
_NARROWEST = 1e-8  # Of the range, beside its ends.


class BifurcationsJob(Job):
    """Follows the equilibria and cycles of each point along one parameter, and finds where they bifurcate."""

    marker = "diagram_status"

    def __init__(self, recipe: Recipe) -> None:
        super().__init__(recipe)
        common.require_final_equations(self)
        keys, output = self.sweep.continuation, self.sweep.output
        if keys is None:
            raise InputError(
                f"{recipe.origin}: the task 'bifurcations' needs a parameter and its range. Add [continuation], with "
                'along = "NAME" and between = [LOW, HIGH].'
            )
        if self.sweep.start_rule != "model":
            raise InputError(f"{recipe.origin}: the task 'bifurcations' chooses its own starts. Remove 'start'.")
        # The bare name of a vector or a matrix stands for all its elements, which then have one value.
        target = known_target(self.model, keys.along, self.model.parameters, f"{recipe.origin}: continuation.along")
        self._along = list(target.elements)
        self._label = target.whole.name if target.whole else self._along[0]
        self._span, self._states = self._read_span(), counters(self.model).core.states
        given = {"bifurcation": output.max_bifurcations, "branch": output.max_branches, "step": output.branch_steps}
        self._room = (_ROOMY if self.size <= _FEW_POINTS else _COMPACT) | {
            dim: size for dim, size in given.items() if size
        }
        self._limits = Limits(keys.cycles, keys.doublings, self._room["branch"])
        self._settling = Settling(solver_of(self, self.sweep.solver.t_end), self.sweep.solver.t_end, keys.starts)
        if not keys.cycles and self.ensemble.points(np.array([0])).forced[0]:
            raise InputError(
                f"{recipe.origin}: the equations of {self.model.name} depend on time, so all their solutions are "
                "cycles. Remove continuation.cycles."
            )
        self._declare_variables()
        # A diagram with cycles may take seconds, so that even a small sweep is worth sharing out.
        most = min(self.size // _LEAST_CHUNKS, _CHUNK_WITH_CYCLES) if keys.cycles else _CHUNK
        self.chunk = max(min(_VALUES_IN_CHUNK // sum(map(self.width, self.computed)), most), 1)

    def _read_span(self) -> Span:
        """Return the range of the parameter that [continuation] gives, or refuse it."""
        keys, model, where = self.sweep.continuation, self.model, f"{self.recipe.origin}: continuation"
        assert keys is not None
        name = self._along[0]
        for other in self.sweep.parameters:
            if set(known_target(model, other, model.parameters, where).elements) <= set(self._along):
                raise InputError(f"{where}.along is {keys.along}, which is also under [parameters]. Remove it there.")
        if len(keys.between) != 2:
            raise InputError(f"{where}.between has {len(keys.between)} values. Give two, as in [0.01, 0.6].")

        def number(value: float | str, key: str) -> float:
            node = rule(model, name, value, f"{where}.{key}")
            if node.op != "number":
                raise InputError(f"{where}.{key} may not depend on parameters. Give numbers.")
            return float(node.value)

        low, high = sorted(number(value, "between") for value in keys.between)
        if high - low <= _NARROWEST * max(abs(low), abs(high)):
            raise InputError(
                f"{where}.between is from {low:g} to {high:g}, which is no range. Give two different values."
            )
        stops = sorted({number(value, "at") for value in keys.at})
        if outside := [value for value in stops if not low <= value <= high]:
            raise InputError(f"{where}.at has {outside[0]:g}, which is not between {low:g} and {high:g}. Remove it.")
        return Span(name, low, high, keys.checks, tuple(stops))

    def _declare_variables(self) -> None:
        """Declare the result's variables for bifurcations, for branches, and for motion that never repeats."""
        model, points, about = self.model, self.member_dims, self.model.quantities[self._span.name]
        each = points + self.extend("bifurcation", self._room["bifurcation"])
        branch = points + self.extend("branch", self._room["branch"])
        steps = branch + self.extend("step", self._room["step"])
        parameter = about.description or self._label, about.units

        def codes(dims: tuple[str, ...], meaning: str, flags: tuple[str, ...]) -> Variable:
            return Variable(dims, meaning, dtype=np.int8, flags=flags, padded=True)

        declared = {
            self.marker: Variable(points, "what the diagram lacks", dtype=np.int8, flags=categories.STATUSES),
            "bifurcation_kind": codes(each, "kind of bifurcation", categories.KINDS),
            "bifurcation_criticality": codes(each, "the side on which the new branch lies", categories.CRITICALITIES),
            "branch_start": codes(branch, "why the branch stops at its first step", categories.ENDS),
            "branch_end": codes(branch, "why the branch stops at its last step", categories.ENDS),
            "branch_stable": Variable(steps, "whether the equilibrium or cycle is stable", dtype=np.bool_),
            "branch_neutral": Variable(steps, "whether its greatest growth rate is 0", dtype=np.bool_),
        }
        for prefix, dims in (("bifurcation", each), ("branch", steps)):
            declared[f"{prefix}_value"] = Variable(dims, *parameter)
            declared[f"{prefix}_period"] = Variable(dims, "period of the cycle", model.time_unit)
            if model.infection:
                declared[f"{prefix}_R0"] = Variable(dims, "basic reproduction number", "1")
        if model.infection:
            declared["branch_infected"] = Variable(branch, "whether there is infection on the branch", dtype=np.bool_)
        for name, variable in declared.items():
            self.declare(name, variable)
        self._declare_extremes("bifurcation", each, "least", "greatest")
        self._declare_extremes("branch", steps, "least", "greatest")
        if self._limits.cycles:
            motion = points + self.extend("motion", self._span.samples)
            visit = motion + self.extend("visit", self._room["visit"])
            self.declare("motion_kind", codes(motion, "kind of motion that never repeats", APERIODIC))
            self.declare("motion_value", Variable(motion, *parameter))
            if model.infection:
                self.declare("motion_R0", Variable(motion, "basic reproduction number", "1"))
            self._declare_extremes("motion", visit, "troughs of", "peaks of")

    def _declare_extremes(self, prefix: str, dims: tuple[str, ...], *words: str) -> None:
        """Declare `{prefix}_{state}_min` and `_max` for each state. The two `words` begin their descriptions."""
        for suffix, word in zip(("min", "max"), words):
            for state in self._states:
                about = self.model.quantities[state]
                self.declare(
                    f"{prefix}_{state}_{suffix}", Variable(dims, f"{word} {about.description or state}", about.units)
                )

    @property
    def attrs(self) -> dict[str, Any]:
        return super().attrs | {"along": self._label}

    def compute(self, start: int, stop: int) -> dict[str, Array]:
        """Draw up the diagram of each point in the range, and return its arrays, padded with blanks."""
        members, count = self.ensemble.members(np.arange(start, stop)), stop - start
        rules = self.ensemble.expressions() | dict.fromkeys(self._along[1:], symbol(self._along[0]))
        line = Line(self.model, self._span, members.parameters, members.start, rules)
        diagrams = Diagrams(line, self._limits, self._settling, self._room["visit"])
        inputs, arrays = self.inputs(start, stop, members), {}
        for name in self.computed:
            if name not in inputs:
                variable = self.variables[name]
                arrays[name] = np.full(
                    (count, *self.shape(name)[len(self.member_dims) :]), variable.blank, variable.dtype
                )
        self._fill_bifurcations(arrays, diagrams.findings)
        self._fill_branches(arrays, diagrams.findings)
        self._fill_motions(arrays, diagrams.findings)

        # So far the values are positions in the range.
        prefixes = [prefix for prefix in ("bifurcation", "branch", "motion") if f"{prefix}_value" in arrays]
        positions = [arrays[f"{prefix}_value"].reshape(count, -1) for prefix in prefixes]
        if self.model.infection:
            edges = np.cumsum([each.shape[1] for each in positions])[:-1]
            arrays |= zip((f"{prefix}_R0" for prefix in prefixes), np.hsplit(diagrams.r0(np.hstack(positions)), edges))
        arrays |= {f"{prefix}_value": self._span.value(each) for prefix, each in zip(prefixes, positions)}
        caveats = np.array([[name in each.caveats for name in categories.CAVEATS] for each in diagrams.findings])
        arrays[self.marker] = np.where(caveats.any(axis=1), caveats.argmax(axis=1) + 1, 0).astype(np.int8)
        return inputs | {name: values.ravel() for name, values in arrays.items()} | {"@caveats": caveats.sum(axis=0)}

    def _fill_rows(self, arrays: dict[str, Array], prefix: str, places: tuple[Array, ...], rows: Array) -> None:
        """Put rows of the form of a branch's table at these places of the variables with this prefix."""
        arrays[f"{prefix}_value"][places] = rows[:, branches.POSITION]
        arrays[f"{prefix}_period"][places] = rows[:, branches.PERIOD]
        for suffix, extremes in zip(("min", "max"), branches.extremes(rows)):
            for state, values in zip(self._states, extremes.T):
                arrays[f"{prefix}_{state}_{suffix}"][places] = values

    def _fill_bifurcations(self, arrays: dict[str, Array], findings: list[FinishedDiagram]) -> None:
        """Write each point's bifurcations into `arrays`. A point with too many gets the caveat "overflow"."""
        room, listed = self._room["bifurcation"], []
        for point, each in enumerate(findings):
            each.caveats |= {"overflow"} if len(each.bifurcations) > room else set()
            listed += [(point, place, found) for place, found in enumerate(each.bifurcations[:room])]
        if listed:
            points, ranks, found = zip(*listed)
            places = np.array(points), np.array(ranks)
            self._fill_rows(arrays, "bifurcation", places, np.array([each.row for each in found]))
            arrays["bifurcation_period"][places] = [each.period for each in found]
            arrays["bifurcation_kind"][places] = [each.kind for each in found]
            arrays["bifurcation_criticality"][places] = [each.criticality for each in found]

    def _fill_branches(self, arrays: dict[str, Array], findings: list[FinishedDiagram]) -> None:
        """Write each point's branches into `arrays`, each thinned to the steps that there is room for."""
        listed = [
            (point, place, branch) for point, each in enumerate(findings) for place, branch in enumerate(each.branches)
        ]
        if not listed:
            return
        points, ranks, found = zip(*listed)
        arrays["branch_start"][points, ranks], arrays["branch_end"][points, ranks] = np.array(
            [each.ends for each in found]
        ).T
        if self.model.infection:
            infected = counters(self.model).core.infected
            arrays["branch_infected"][points, ranks] = [each.curve.chart.present[infected].any() for each in found]
        tables = [branches.thinned(each.table, self._room["step"]) for each in found]
        lengths, rows = np.array([len(table) for table in tables]), np.concatenate(tables)
        steps = np.arange(len(rows)) - np.repeat(np.cumsum(lengths) - lengths, lengths)
        places = np.repeat(points, lengths), np.repeat(ranks, lengths), steps
        self._fill_rows(arrays, "branch", places, rows)
        arrays["branch_stable"][places] = rows[:, branches.STABLE] > 0
        arrays["branch_neutral"][places] = rows[:, branches.STABLE] == branches.NEUTRAL

    def _fill_motions(self, arrays: dict[str, Array], findings: list[FinishedDiagram]) -> None:
        """Write into `arrays` each point's motions that never repeat, with the extremes that they visit."""
        for point, each in enumerate(findings):
            for place, motion in enumerate(each.motions[: self._span.samples]):
                arrays["motion_kind"][point, place] = APERIODIC.index(motion.kind)
                arrays["motion_value"][point, place] = motion.position
                for suffix, extremes in zip(("min", "max"), motion.visits):
                    for state, values in zip(self._states, extremes):
                        arrays[f"motion_{state}_{suffix}"][point, place] = values

    def assemble(self, parts: Parts, tally: Tally) -> Iterator[Slab | Legend]:
        """Add up the caveats of all parts in the tally. Nothing is left to write."""
        for part in parts():
            tally.counts["caveats"].update(dict(zip(categories.CAVEATS, part.arrays["@caveats"].tolist())))
        yield from ()

    def summary(self, tally: Tally) -> tuple[str, list[str]]:
        """Return a headline that counts the bifurcations by kind, and a line for each caveat that occurred."""
        counts, motions = tally.counts["caveats"], tally.counts["motion_kind"]
        advice = [
            f"{common.counted(counts[name], 'point')}: {note}"
            for name, note in categories.CAVEATS.items()
            if counts[name]
        ]
        headline = (
            f"{common.counted(self.size, 'diagram')} along {self._label}; "
            f"bifurcations: {common.listing(tally.counts['bifurcation_kind'])}"
        )
        if motions.total():
            headline += f"; motion at sample values: {common.listing(motions)}"
        return headline, advice
