"""The members of a sweep. Each one's inputs follow from the sweep and its index alone."""

import functools
import itertools
import logging
import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from dengue_fast._ensemble import region, samplers
from dengue_fast._ensemble.dimensions import Dimensions
from dengue_fast._ensemble.element_entries import element_entries, set_parameters, stored_inputs
from dengue_fast._ensemble.entries import Draw, grid_or_draw
from dengue_fast._ensemble.labelled import Labelled
from dengue_fast._ensemble.recipe import Recipe
from dengue_fast._ensemble.stored_series import StoredSeries
from dengue_fast._ensemble.tabled import how_to_share_draws
from dengue_fast._errors import InputError, shown
from dengue_fast._language.indices import listed_names
from dengue_fast._language.parser import is_name
from dengue_fast._long_term.counters import unread
from dengue_fast._model.interventions import warn_of_early_events
from dengue_fast._model.settings import CANCELLED, check_lengths, rule
from dengue_fast._model.spec import in_order
from dengue_fast._structure.points import Points
from dengue_kernels.arrays import Array
from dengue_kernels.scramble import subkey, uniform
from dengue_kernels.symbolic.graph import ZERO, Formula, Node, names_in, symbol, total
from dengue_kernels.symbolic.system import Values

MOST_MEMBERS = 10**15
_DEFAULT_SAMPLES = 1024
_DEFAULT_DRAWS = 64
_PROBED = 2048  # Members on which expressions are tried before a run: few enough to cost no wait.
_log = logging.getLogger("dengue_fast")


@dataclass(frozen=True)
class MemberInputs:
    """The parameters and initial states of some members."""

    parameters: Values  # NaN where an expression left a parameter's range.
    start: Array  # (n, members)


class Ensemble:
    """Gives the inputs of any members of a sweep, without ever listing them all.

    Each parameter and initial state comes from an array that is looked up by the member's indices, a random draw, an
    expression of the others, the feasible region, or the model. `dims` are the dimensions that all these make, and
    `point_dims` those along which parameters vary. `freedom` counts a member's random numbers along `sample`.
    """

    def __init__(self, recipe: Recipe) -> None:
        self.sweep, self._origin = recipe.sweep, recipe.origin
        model = recipe.model.with_preset(self.sweep.preset, recipe.origin)
        model = model.holding(set_parameters(model, self.sweep, recipe.origin))
        self.series = StoredSeries(model, self.sweep, recipe.arrays, recipe.origin, recipe.last_rows)
        self.model = model = self.series.model
        self.start = self.sweep.start_rule
        self._arrays: dict[str, Labelled] = {}
        self._draws: dict[str, Draw] = {}
        self._rules: dict[str, Node] = {}
        self._entries = element_entries(model, self.sweep, recipe.arrays, recipe.origin)
        self._read_entries()
        self._tables = self.series.columns | self._arrays  # All that is looked up by a member's place.
        self._named = {*self._arrays, *self._draws, *self._rules}  # All that the sweep sets.
        self._rules |= model.derived
        # The states that the sweep does not set, and the groups of the region that they are drawn from.
        self._others = [state for state in model.states if state not in self._named]
        self._groups = [g for g in model.region if self.start == "region" and not self._named.issuperset(g.states)]
        self._from_model = set(self._own_starts())

        # The dimension of each draw, and for each of the two dimensions the draws in the order of their random numbers.
        self._along = dict.fromkeys(self._draws, "sample")
        if self.sweep.has_many_starts or self.sweep.sampling.draws:
            self._along |= {name: "draw" for name in self._draws if name in model.parameters}
        self._unit_rows = {
            dim: [name for name in (*model.parameters, *model.states) if self._along.get(name) == dim]
            for dim in ("draw", "sample")
        }
        self.freedom = len(self._unit_rows["sample"]) + sum(region.freedom(g, self._named) for g in self._groups)
        self.dims = self._dimensions()
        self._uses = self._dependencies()
        self._order = in_order(self._uses, f"{self._origin}: [parameters] or [initial]")
        self._dims_of = self._own_dims()
        self.point_dims = self.dims_of(model.parameters)

        # What results keep of the inputs: arrays as they are, and the rest as chunks make them.
        given = {self._entries[name].label: array for name, array in self._arrays.items()}
        self.coordinates = {**recipe.arrays, **{name: array for name, array in given.items() if name}}
        made = [*self._draws, *self._rules, *(state for group in self._groups for state in group.states)]
        made = [name for name in dict.fromkeys(made) if self._dims_of[name] and name not in self._arrays]
        singly, self.indexed_inputs = stored_inputs(model, made, self._entries, self.coordinates, self.dims_of)
        self.made = {name: self._dims_of[name] for name in singly}

    def dims_of(self, names: Iterable[str]) -> tuple[str, ...]:
        """Return the dimensions along which any of these parameters and initial states varies."""
        return self.dims.ordered({dim for name in names for dim in self._dims_of[name]})

    @np.errstate(all="ignore")
    def members(self, indices: Array, unit: Array | None = None) -> MemberInputs:
        """Return the inputs of the members with these indices.

        `unit` (freedom, members), if given, holds numbers from 0 to 1 to use in place of their draws along `sample`.
        """
        values = self._values(indices, self._order, unit)
        start = np.empty((len(self.model.states), len(indices)))
        for row, state in zip(start, self.model.states):
            row[:] = values[state]
        if self.model.infection and start.min(initial=0) < 0:  # A difference may round to just below 0.
            start[(start < 0) & (start > -CANCELLED * start.max(axis=0))] = 0
        return MemberInputs({name: values[name] for name in self.model.parameters}, start)

    def points(self, indices: Array) -> Points:
        """Return the parameter points of these members, with the model's own initial values."""
        values = self._values(indices, [name for name in self._order if name in self.model.parameters])
        return Points.of(self.model, {name: values[name] for name in self.model.parameters}, len(indices))

    def expressions(self) -> dict[str, Node]:
        """Return the parameters and initial states that are expressions, each after those that it uses."""
        return {name: self._uses[name] for name in self._order if name in self._rules or name in self._from_model}

    def describe(self) -> str:
        """Say in words how the starts and parameters were sampled."""
        source = {
            "model": "the model's initial values",
            "disease_free": "the disease-free state",
            "region": "uniform in the region",
        }
        typed = {name: entry.key.partition(".")[2] for name, entry in self._entries.items()}
        parts = list(dict.fromkeys(f"{typed[name]}: {draw.text}" for name, draw in self._draws.items()))
        given = defaultdict(list)  # The elements of a name are described together.
        for name, array in self._arrays.items():
            given[typed[name]].append(array.values.ravel())
        for key, values in zip(given, map(np.concatenate, given.values())):
            parts.append(f"{key}: {values.size} given values from {values.min():g} to {values.max():g}")
        parts += [f"{name} = {value}" for name, value in self.sweep.initial.items() if not isinstance(value, dict)]
        if self._others:
            which = "other" if len(self._others) < len(self.model.states) else "all"
            parts.append(f"{which} states: {source[self.start]}")
        if self.freedom or self._draws:
            counts = " and ".join(f"{size} {dim}s" for dim, size in self.dims.sizes.items() if dim in self._unit_rows)
            parts.append(f"{counts} by {self.sweep.sampling.method}, seed {self.sweep.sampling.seed}")
        return "; ".join(parts)

    @np.errstate(all="ignore")
    def check(self) -> None:
        """Refuse expressions that leave a parameter's range, or that give no member a possible start.

        They are tried on all members if those are few, and else on a sample.
        """
        count = self.dims.count()
        if count <= _PROBED:
            indices = np.arange(count)
        else:
            indices = np.append([0, count - 1], uniform(0, np.arange(_PROBED)) * count)
        values = self._values(indices.astype(np.int64), self._order, checked=False)
        start = self.members(indices.astype(np.int64)).start
        for name in self._order:
            is_own = name in self.model.parameters and name not in self._named and name not in self._rules
            is_typed = name in self._rules or name in self._from_model
            if is_own or (is_typed and self._uses[name].op == "number"):
                continue  # A plain number was checked when it was read.
            if name in self.series.columns:
                continue  # A column without data flags its own members.
            about, is_state = self.model.quantities[name], name in self.model.states
            found = start[self.model.states.index(name)] if is_state else np.atleast_1d(values[name])
            # A start may be impossible for some members, as in a corner of a map. Those are flagged.
            allowed = about.allows(found)
            if allowed.all() or (is_state and allowed.any()):
                continue
            if name in self._others and self.start == "disease_free":
                self._fail("start = 'disease_free', but the model has no such state. 'dengue-fast analyze' says why.")
            in_region = self._groups and name not in self._from_model
            source = f" (from the {'region' if in_region else 'model'})" if name in self._others else ""
            about.check(found, f"{self._origin}: {'initial' if is_state else 'parameters'}.{name}{source}")
        check_lengths(self.model, values, f"{self._origin}: ")
        warn_of_early_events(self.model, values, self._origin)

    def _fail(self, message: str) -> NoReturn:
        raise InputError(f"{self._origin}: {message}")

    def _read_entries(self) -> None:
        """Sort the entries of [parameters] and [initial] into arrays, draws and expressions."""
        for name, (value, key, stored_as) in self._entries.items():
            about, where = self.model.quantities[name], f"{self._origin}: {key}"
            if isinstance(value, Node):
                self._rules[name] = value
            elif isinstance(value, Labelled):
                about.check(value.values.ravel(), where)
                self._arrays[name] = value
            elif not isinstance(value, dict | list):
                self._rules[name] = rule(self.model, name, value, where)
            else:
                found = grid_or_draw(value if isinstance(value, dict) else {"values": value}, about, where)
                if isinstance(found, Draw):
                    self._draws[name] = found
                else:
                    self._arrays[name] = Labelled((stored_as or name,), found)

    def _own_starts(self) -> list[str]:
        """Return the states that take the model's initial values.

        Where starts come from the region, only counters may: states that no equation reads, and that the region lacks.
        """
        if self.start == "disease_free" and not self.model.infection:
            self._fail(
                "start = 'disease_free' needs a model with 'infected' or [infection]. Add one, or use another start."
            )
        placed = {state for group in self._groups for state in group.states}
        free = [state for state in self._others if state not in placed and self.start != "disease_free"]
        loose = [state for state in free if state not in unread(self.model)] if self.start == "region" else []
        if loose:
            self._fail(
                f"starts come from the region, but the model's [region] does not hold {listed_names(loose)}. "
                "Add a group there, or give each a range under [initial]."
            )
        return free

    def _dimensions(self) -> Dimensions:
        """Return the dimensions of all arrays and draws. Those of parameters come first, and `sample` comes last."""
        sizes: dict[str, int] = {}
        for name, (dims, values) in self._tables.items():
            for dim, size in zip(dims, values.shape):
                if not is_name(dim) and not (name in self._entries and dim == self._entries[name].label):
                    self._fail(f"{name} has a dimension {shown(dim)}, which a result cannot have. Rename it.")
                if sizes.setdefault(dim, size) != size:
                    self._fail(
                        f"{name.split()[-1]} has {size} values along '{dim}', and another input {sizes[dim]}. "
                        "Make them agree."
                    )
        sampling = self.sweep.sampling
        given = {"sample": sampling.samples, "draw": sampling.draws}
        drawn = {"sample": self.freedom, "draw": len(self._unit_rows["draw"])}
        # Where only parameters are drawn, `samples` counts their draws.
        if drawn["draw"] and not (given["draw"] or drawn["sample"] or "draw" in sizes or "sample" in sizes):
            given = {"sample": None, "draw": sampling.samples}
        for dim, default in (("sample", _DEFAULT_SAMPLES), ("draw", _DEFAULT_DRAWS)):
            if dim in sizes and given[dim] not in (None, sizes[dim]):
                remedy = how_to_share_draws(self.sweep) if drawn[dim] else "Remove the key."
                self._fail(f"sampling.{dim}s is {given[dim]}, but {sizes[dim]} rows lie along '{dim}'. {remedy}")
            if drawn[dim]:
                sizes.setdefault(dim, given[dim] or default)
            elif given[dim] and dim not in sizes:
                _log.warning(
                    "%s: sampling.%ss has no effect, since nothing is drawn along '%s'.", self._origin, dim, dim
                )
        of_points = {dim for name, array in self._tables.items() if name in self.model.parameters for dim in array.dims}
        order = sorted(sizes, key=lambda dim: {"draw": 1, "sample": 3}.get(dim, 0 if dim in of_points else 2))
        count = math.prod(map(float, sizes.values()))
        if count > MOST_MEMBERS:
            self._fail(f"the grids and samples make {count:.3g} members. Keep to {MOST_MEMBERS:.0e}.")
        return Dimensions({dim: sizes[dim] for dim in order})

    def _dependencies(self) -> dict[str, Node]:
        """Return for each parameter and state an expression whose names are those that its value needs."""
        model = self.model
        uses = {name: self._rules.get(name, ZERO) for name in model.quantities}
        if self.start == "disease_free":
            uses |= dict.fromkeys(self._others, total(map(symbol, model.parameters)))
        else:
            uses |= {state: model.initial[state] for state in self._others}
        for group in self._groups:
            named = total(symbol(state) for state in group.states if state in self._named)
            uses |= {state: group.bound + named for state in group.states if state not in self._named}
        return uses

    def _own_dims(self) -> dict[str, tuple[str, ...]]:
        """Return the dimensions along which each parameter and start varies, by itself or through those it needs."""
        if not self.dims.sizes:
            return dict.fromkeys(self._order, ())
        groups = [group for group in self._groups if region.freedom(group, self._named)]
        in_region = {state for group in groups for state in group.states if state not in self._named}
        found: dict[str, tuple[str, ...]] = {}

        @functools.cache
        def inherited(uses: Node) -> frozenset[str]:
            return frozenset(dim for used in names_in([uses]) for dim in found[used])

        for name in self._order:
            own = self._tables[name].dims if name in self._tables else [self._along.get(name, "")]
            found[name] = self.dims.ordered({*inherited(self._uses[name]), *own, "sample" if name in in_region else ""})
        return found

    def _unit(self, dim: str, dimensions: int, places: dict[str, Array]) -> Array:
        """Return these members' points of the unit cube for the draws along `dim`, with shape (dimensions, members)."""
        if not dimensions:
            return np.empty((0, 0))
        sampling = self.sweep.sampling
        key = subkey(sampling.seed, dim == "draw")
        return samplers.unit_points(sampling.method, key, dimensions, self.dims.sizes[dim], places[dim])

    def _values(
        self, indices: Array, names: list[str], unit: Array | None = None, *, checked: bool = True
    ) -> dict[str, Any]:
        """Work out the named parameters and starts for these members. Each name must come after those that it needs.

        If `checked`, a parameter is NaN where its expression leaves its range.
        """
        model, places = self.model, self.dims.places(indices)
        unit = self._unit("sample", self.freedom, places) if unit is None else unit
        rows = dict(zip(self._unit_rows["draw"], self._unit("draw", len(self._unit_rows["draw"]), places)))
        rows |= dict(zip(self._unit_rows["sample"], unit))
        counts = [len(self._unit_rows["sample"]), *(region.freedom(group, self._named) for group in self._groups)]
        ends = list(itertools.accumulate(counts))
        values: dict[str, Any] = {}
        for name in names:
            if name in values:
                continue
            if name in self._tables:
                dims, array = self._tables[name]
                values[name] = array[tuple(places[dim] for dim in dims)]
            elif name in self._draws:
                values[name] = self._draws[name].quantile(rows[name])
            elif (name in self._rules or name in self._from_model) and self._uses[name].op == "number":
                values[name] = np.float64(self._uses[name].value)
            elif name in self._rules or name in self._from_model:
                value = Formula([self._uses[name]]).each(values)[0]
                if checked and name in model.parameters:
                    value = np.where(model.quantities[name].allows(value), value, np.nan)[()]
                values[name] = value
            elif name in model.parameters:
                values[name] = model.parameters[name]
            elif self.start == "disease_free":
                values |= self._disease_free(indices)
            else:
                at = next(at for at, group in enumerate(self._groups) if name in group.states)
                values |= region.share_out(self._groups[at], self._named, values, unit[ends[at] : ends[at + 1]])
        return values

    def _disease_free(self, indices: Array) -> dict[str, Array]:
        """Return these members' disease-free values of the states that the sweep does not set."""
        from dengue_fast._epidemic.disease_free import before_controls

        firsts, which = np.unique(self.dims.first_of(self.point_dims, indices), return_inverse=True)
        states = dict(zip(self.model.states, before_controls(self.points(firsts))))
        return {state: states[state][which] for state in self._others}
