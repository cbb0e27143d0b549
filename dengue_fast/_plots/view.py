"""The part of a result that a figure shows."""

import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from dengue_fast._errors import InputError, shown, suggest
from dengue_fast._language.indices import bare_name
from dengue_fast._language.parser import normal_name
from dengue_fast._model.clock import date_text
from dengue_fast._model.spec import ModelSpec
from dengue_fast._plots import labels
from dengue_fast._plots.expressions import model_of, with_expressions
from dengue_fast._plots.indices import place_of_label, without_indices
from dengue_fast._plots.labels import Markup
from dengue_fast._plots.selection import selected_place
from dengue_fast._results.index_dimensions import index_dimensions, with_element_inputs

Select: TypeAlias = Mapping[str, Any] | None

MOST_NAMED = 24  # A table with more rows than this is a sample, whose rows a figure does not name.
_OWN_DIMS = ("time", "kind", "attractor", "equilibrium", "parameter")
_DIAGRAM_DIMS = ("bifurcation", "branch", "step", "motion", "visit")  # Only the task `bifurcations` owns these.
_DRAWN_DIMS = ("sample", "draw")
_LOADED_BYTES = 2**25  # A result up to this size is read at once, which is quicker than in pieces.
_MOST_SLICED_SHOWN = 4  # Of the coordinates that a slice of a result has fixed, the title gives this many.


def prepared(
    result: xr.Dataset,
    select: Select,
    shown_names: Iterable[str | None] = (),
    prefix: str = "",
    kept: Sequence[str] = (),
) -> xr.Dataset:
    """Return the result with any expressions among `shown_names` computed, and without the model's indices.

    An index is fixed at its label in `select`, and otherwise summed over, unless it is `kept`. The result's states are
    under `prefix`.
    """
    if not isinstance(result, xr.Dataset):
        raise InputError(f"A {type(result).__name__} cannot be plotted. Give a whole result, as from open_result.")
    empty = [dim for dim, size in result.sizes.items() if not size]
    if empty:
        raise InputError(f"The result is empty along '{empty[0]}'. Keep at least one value.")
    inputs = result.attrs.get("stored_inputs", "").split()
    series = [name for name in inputs if name.startswith("series_") and f"{name}_time" in inputs]
    result = result.drop_vars([*series, *(f"{name}_time" for name in series)], errors="ignore")
    if result.nbytes > _LOADED_BYTES and not any(variable.chunks for variable in result.variables.values()):
        result = result.chunk("auto")

    indices, select = index_dimensions(result), select or {}
    places = {dim: place_of_label(result[dim], select[dim]) for dim in indices if dim in select}
    picked = {dim: result[dim][place].item() for dim, place in places.items()}
    result = with_expressions(result, shown_names, picked, prefix)
    if indices:
        result = without_indices(with_element_inputs(result), places, kept).assign_coords(picked)
    return result


class View:
    """A result without its selected dimensions, and without the model's indices. The arguments are as in `prepared`.

    In `data`, grids of numbers are in rising order. Grids of names, such as towns or scenarios, have the coordinates
    0, 1, ..., and their names are in `ticks`. `fixed` says what has been fixed, for the title, and `notes` holds the
    remarks that go under the figure.
    """

    def __init__(
        self,
        result: xr.Dataset,
        select: Select,
        kept: Sequence[str] = (),
        shown_names: Iterable[str | None] = (),
        prefix: str = "",
    ) -> None:
        self.data = prepared(result, select, shown_names, prefix, kept)
        self.task = result.attrs.get("task")
        self.notes = [f"Unfinished: {result.attrs['unfinished']}."] if "unfinished" in result.attrs else []
        self.ticks: dict[str, list[str]] = {}
        indices = index_dimensions(result)
        sliced = [str(name) for name, values in result.coords.items() if not values.ndim and name in self.data.coords]
        sliced = sorted(sliced, key=lambda name: name != "scenario")[:_MOST_SLICED_SHOWN]
        picked = [dim for dim in indices if dim in (select or {})]
        self.fixed = [setting(name, self.data[name].to_numpy()[()]) for name in (*sliced, *picked)]

        for name, value in (select or {}).items():
            if name not in picked:
                self._select(name, value, indices)
        self._name_scenarios()
        for dim in self.dims_of(*self.data.data_vars):
            self._arrange(dim)
        if self.data.nbytes <= _LOADED_BYTES:
            self.data = self.data.compute()

    @property
    def has_dates(self) -> bool:
        """Whether each time has a date."""
        date = self.data.coords.get("date")
        return date is not None and date.dims == ("time",) and date.dtype.kind == "M"

    @property
    def clock(self) -> str:
        """The coordinate that an axis of time shows."""
        return "date" if self.has_dates else "time"

    @property
    def _scenario_dim(self) -> str | None:
        """The dimension along which the named rows of a table lie, if there are any."""
        names = self.data.coords.get("scenario")
        if names is None or names.ndim != 1 or names.dtype.kind in "iuf":  # Numbers are a parameter's, of that name.
            return None
        return str(names.dims[0])

    def _select(self, name: str, value: Any, indices: list[str]) -> None:
        """Apply one entry of `select`. The model's indices are only offered in the message for an unknown name."""
        known = self.dims_of(*self.data.data_vars, own=("time",)) + indices
        if self.has_dates:
            known.append("date")
        if self._scenario_dim and "scenario" not in known:
            known.append("scenario")
        coordinate = self.data[self.find(name, known, "dimension to select", "initial_")]
        self._take(str(coordinate.dims[0]), selected_place(coordinate, value))

    def _take(self, dim: str, place: int) -> str:
        """Fix a dimension at a place, and add that to the title. Return the setting as plain text."""
        name = "scenario" if dim == self._scenario_dim else dim
        value = self.ticks[dim][place] if dim in self.ticks else self.data[name][place].item()
        typeset = setting(name, value)
        text = f"{name} = {value:.4g}" if isinstance(value, float) else f"{name} = {value}"
        if dim == "time" and self.has_dates:
            date = date_text(self.data.date.to_numpy()[place].astype("M8[s]"))
            typeset, text = labels.typeset("{} ({})", typeset, date), f"{text} ({date})"
        self.data = self.data.isel({dim: place})
        self.fixed.append(typeset)
        return text

    def _name_scenarios(self) -> None:
        """Turn the named rows of a short table into a grid of names, so that every figure tells them apart."""
        dim = self._scenario_dim
        if dim in _DRAWN_DIMS and self.data.sizes[dim] <= MOST_NAMED:
            names = self.data.scenario.to_numpy().astype(str)
            self.data = self.data.drop_vars(["scenario", dim], errors="ignore").rename_dims({dim: "scenario"})
            self.data = self.data.assign_coords(scenario=names)

    def _arrange(self, dim: str) -> None:
        """Fix a dimension that has one value, number a grid of names, or sort a grid of numbers."""
        if self.data.sizes[dim] == 1:
            self._take(dim, 0)
        elif dim in self.data.indexes and self.data[dim].dtype.kind not in "iuf":
            self.ticks[dim] = [str(tick) for tick in self.data[dim].values]
            self.data = self.data.assign_coords({dim: np.arange(self.data.sizes[dim])})
        elif self.is_grid(dim) and not self.data.indexes[dim].is_monotonic_increasing:
            self.data = self.data.sortby(dim)

    def require(self, variable: str, figure: str, remedy: str) -> None:
        """Refuse a result that lacks a variable which the figure needs."""
        if variable not in self.data.variables:
            raise InputError(f"{figure} needs '{variable}', which this result lacks. {remedy}")

    def find(self, name: str, known: Sequence[str], what: str, prefix: str = "") -> str:
        """Return the known name that a user means, who may leave out its prefix. `what` says what the names are."""
        for full in (name, prefix + str(name), normal_name(str(name)), prefix + normal_name(str(name))):
            if full in known:
                return full
        offered = [each.removeprefix(prefix) for each in known]
        raise InputError(f"{shown(name)} is no {what} in this result. {suggest(str(name), offered)}")

    def short_label(self, name: str) -> Markup:
        """Return the typeset symbol or formula of a variable."""
        return labels.short_label(name, self.data[name].attrs)

    def dims_of(self, *variables: Any, own: Sequence[str] = ()) -> list[str]:
        """Return the dimensions of the sweep along which these variables lie.

        A task's own dimensions, such as `time` or `attractor`, are left out, except for those in `own`.
        """
        dims = dict.fromkeys(str(dim) for name in variables for dim in self.data[name].dims)
        of_task = (*_OWN_DIMS, *_DIAGRAM_DIMS) if self.task == "bifurcations" else _OWN_DIMS
        return [dim for dim in dims if dim in own or dim not in of_task]

    def is_grid(self, name: str) -> bool:
        """Return whether it is a dimension with given values or names, and not one of random draws."""
        return name in self.data.indexes and name not in _DRAWN_DIMS

    def inputs(self, dims: Sequence[str]) -> list[str]:
        """Return the inputs that vary along these dimensions: grids of numbers, grids of names, and then the rest."""
        drawn = [
            str(name)
            for name, values in self.data.coords.items()
            if name not in dims and values.ndim and set(values.dims) <= set(dims) and values.dtype.kind in "iuf"
        ]
        grids = [dim for dim in dims if self.is_grid(dim)]
        return [*sorted(grids, key=lambda dim: dim in self.ticks), *drawn]

    def axes(self, dims: Sequence[str], *asked: str | None) -> list[str]:
        """Return an input, or R0, for each axis: the one that was asked for, or for None the first that is free.

        An axis for which no input is left is dropped.
        """
        inputs = self.inputs(dims)
        known = [*inputs, "R0"] if "R0" in self.data and self.data.R0.ndim else inputs
        named = [self.find(name, known, "input that varies", "initial_") if name else None for name in asked]
        given = [name for name in named if name]
        if len(set(given)) < len(given):
            raise InputError(f"Both axes are '{given[0]}'. Name two different inputs.")
        # An input that only follows the grids would repeat them, and so would a grid that a named input follows.
        grids = {name for name in inputs if self.is_grid(name)}
        free = [name for name in inputs if name not in given and (name in grids or set(self.dims_of(name)) - grids)]
        free = [name for name in free if not any(self.dims_of(other) == [name] for other in given)]
        return [name or free.pop(0) for name in named if name or free]

    def fix(self, dims: Iterable[str], but: Sequence[str] = ()) -> None:
        """Fix each of these dimensions along which no variable in `but` lies, and say so in a note."""
        for dim in [dim for dim in dims if dim not in self.dims_of(*but)]:
            has_others = self.data.sizes[dim] > 1
            text = self._take(dim, self._usual_place(dim))
            if has_others:
                self.notes.append(f"Shown at {text} only; select another {dim} to see more.")

    def _usual_place(self, dim: str) -> int:
        """Return the last time, the place with most members done, the middle of a grid, or the first draw."""
        if dim == "time":
            return -1
        if "missing" in self.data and dim in self.data.missing.dims:
            missing = self.data.missing
            return int(missing.sum(set(missing.dims) - {dim}).to_numpy().argmin())
        return self.data.sizes[dim] // 2 if self.is_grid(dim) else 0

    @functools.cached_property
    def model(self) -> ModelSpec:
        """The model that made the result."""
        return model_of(self.data)

    def states(self, prefix: str = "") -> list[str]:
        """Return the stored states in the order in which a figure prefers them.

        First come the infected states without new infections (the infectious), then the other infected ones (the
        exposed), and then the rest.
        """
        rank = {state: int(term.op != "number") for state, term in self.model.infection.items()}
        return self.stored(sorted(self.model.states, key=lambda state: rank.get(state, 2)), prefix)

    def stored(self, names: Iterable[str], prefix: str = "") -> list[str]:
        """Return the variables that hold these names of the model, in that order. An element's is its bare name."""
        variables = dict.fromkeys(prefix + each for name in names for each in (bare_name(name), name))
        return [variable for variable in variables if variable in self.data]

    @property
    def expressions(self) -> list[str]:
        """The variables that were computed from expressions."""
        return [str(name) for name, values in self.data.data_vars.items() if "expression" in values.attrs]


def setting(name: str, value: Any, digits: int = 4) -> Markup:
    """Typeset "name = value", for a number, a date or a name."""
    if isinstance(value, np.datetime64):
        value = date_text(value.astype("M8[s]"))
    elif isinstance(value, float | np.floating):
        value = labels.number(float(value), digits)
    return labels.typeset("{} = {}", labels.symbol(name), value)
