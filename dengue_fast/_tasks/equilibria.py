"""R0, its sensitivity indices, and every equilibrium, at each parameter point."""

import logging

import numpy as np

from dengue_fast._attractors import outcomes
from dengue_fast._ensemble.recipe import Recipe
from dengue_fast._epidemic.by_strain import r0_by_strain, strain_index
from dengue_fast._epidemic.reproduction import reproduction
from dengue_fast._epidemic.sensitivity import indexed, sensitivity
from dengue_fast._equilibria import search
from dengue_fast._job import Job, Tally, Variable
from dengue_fast._long_term.counters import analysed
from dengue_fast._structure.points import Points
from dengue_fast._tasks import common
from dengue_kernels.arrays import Array


class EquilibriaJob(Job):
    """Gives R0, its sensitivity indices and all equilibria. Each member is a parameter point."""

    marker = "equilibria_status"

    def __init__(self, recipe: Recipe) -> None:
        super().__init__(recipe)
        common.require_final_equations(self)
        model, self._capacity = self.model, self.sweep.output.max_equilibria
        if self.sweep.solver.model_fields_set:
            logging.getLogger("dengue_fast").warning(
                "%s: [solver] has no effect on the task 'equilibria'.", recipe.origin
            )
        self.chunk = max(min(2**18 // len(model.states) ** 2, 4096), 16)
        some = np.array([0, self.size // 2, self.size - 1])
        if model.system.uses_time and analysed(self.ensemble.points(some)).forced.any():
            self.chunk //= 16  # A periodic R0 takes far longer.
        points = self.member_dims  # Initial values set the totals of a closed population, so they count too.
        each = points + self.extend("equilibrium", self._capacity)
        for state in model.states:
            about = model.quantities[state]
            self.declare(
                f"equilibrium_{state}", Variable(each, f"{about.description or state} at equilibrium", about.units)
            )
        self.declare(
            "equilibrium_kind",
            Variable(each, "kind of equilibrium", dtype=np.int8, flags=outcomes.OUTCOMES, padded=True),
        )
        self.declare("stable", Variable(each, "whether every eigenvalue has a negative real part", dtype=np.bool_))
        rate = model.time_unit and f"1/{model.time_unit}"
        self.declare("growth_rate", Variable(each, "largest real part among the eigenvalues", rate))
        self.declare(self.marker, Variable(points, "whether all are listed", dtype=np.int8, flags=search.STATUSES))
        if model.infection:
            common.declare_r0(self, points)
        self._strains = strain_index(model)
        if self._strains:
            index = self._strains.index
            if not any(index.name in array.dims for array in recipe.arrays.values()):
                self.extend(index.name, len(index))
            dims = (*points, index.name)
            self.declare(f"R0_by_{index.name}", Variable(dims, f"R0 of each {index.name} on its own", "1"))
        if model.infection and indexed(model):
            names = np.array(indexed(model))
            ticks = Variable(("parameter",), "parameter", dtype=names.dtype, coordinate=True, values=names)
            dims = points + self.extend("parameter", len(names), ticks)
            self.declare("R0_sensitivity", Variable(dims, "normalised forward sensitivity index of R0", "1"))

    def compute(self, start: int, stop: int) -> dict[str, Array]:
        """Return R0 and the equilibria of the points in the range."""
        model, members = self.model, self.ensemble.members(np.arange(start, stop))
        points = Points(model, members.parameters, members.start)
        arrays, disease_free, r0 = self.inputs(start, stop, members), None, None
        if model.infection:
            known = reproduction(points)
            arrays |= common.r0_arrays(self, points, known) | {"R0_sensitivity": sensitivity(points, known).T}
            disease_free, r0 = known.disease_free, known.r0
            if self._strains:
                arrays[f"R0_by_{self._strains.index.name}"] = r0_by_strain(self._strains, known).T
        found = search.equilibria(points, disease_free, max(2 * self._capacity, 32), r0)
        place = found.place
        kept = place < self._capacity
        found.status[found.point[~kept]] = search.OVERFLOW
        columns = {f"equilibrium_{state}": row for state, row in zip(model.states, found.states)}
        columns |= {"equilibrium_kind": found.kind, "stable": found.stable, "growth_rate": found.growth_rate}
        cells = (found.point * self._capacity + place)[kept]
        for name, values in columns.items():
            arrays[name] = np.full(len(points) * self._capacity, self.variables[name].blank, self.variables[name].dtype)
            arrays[name][cells] = values[kept]
        return arrays | {self.marker: found.status}

    def summary(self, tally: Tally) -> tuple[str, list[str]]:
        counts = tally.counts[self.marker]
        advice = [
            f"{common.counted(counts[name], 'point')}: {note}"
            for name, note in zip(search.STATUSES, search.NOTES)
            if note and counts[name]
        ]
        headline = (
            f"{common.counted(self.size, 'point')}; equilibria: {common.listing(tally.counts['equilibrium_kind'])}"
        )
        return headline, advice + common.r0_advice(self, tally)
