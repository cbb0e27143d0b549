"""The part of a result that a figure shows."""

import contextlib
import functools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from dengue_fast._errors import InputError, shown, suggest
from dengue_fast._language.indices import bare_name
from dengue_fast._language.parser import normal_name
from dengue_fast._model.clock import date_text
from dengue_fast._model.keys import as_moment
from dengue_fast._model.reading import read_model
from dengue_fast._model.spec import ModelSpec
from dengue_fast._plots.indices import place_of_label, without_indices
from dengue_fast._results.index_dimensions import index_dimensions, with_element_inputs

Select: TypeAlias = Mapping[str, Any] | None

_OWN_DIMS = ("time", "kind", "attractor", "equilibrium", "parameter")
_DRAWN_DIMS = ("sample", "draw")
_LOADED_BYTES = 2**25  # A result up to this size is read at once, which is quicker than in pieces.


class View:
    """A result less its selected dimensions. Grids are in rising order, and names along them become 0, 1, ...

    The model's indices are selected from or summed over, so that figures need not know them. One may be `kept`.
    """

    def __init__(self, result: xr.Dataset, select: Select, kept: Sequence[str] = ()) -> None:
        if not isinstance(result, xr.Dataset):
            raise InputError(f"A {type(result).__name__} cannot be plotted. Give a whole result, as from open_result.")
        if empty := [dim for dim, size in result.sizes.items() if not size]:
            raise InputError(f"The result is empty along '{empty[0]}'. Keep at least one value.")
        inputs = result.attrs.get("stored_inputs", "").split()
        series = [name for name in inputs if name.startswith("series_") and f"{name}_time" in inputs]
        result = result.drop_vars([*series, *(f"{name}_time" for name in series)], errors="ignore")
        indices, select = index_dimensions(result), dict(select or {})
        picked = {dim: place_of_label(result[dim], select.pop(dim)) for dim in indices if dim in select}
        settings = [_setting(dim, result[dim][place].item()) for dim, place in picked.items()]
        if indices:
            result = without_indices(with_element_inputs(result), picked, kept)
        self.data, self.task = result, result.attrs.get("task")
        self.notes = [f"Unfinished: {result.attrs['unfinished']}."] if "unfinished" in result.attrs else []
        self.fixed = [_setting(name, at.to_numpy()[()]) for name, at in result.coords.items() if not at.ndim][:4]
        self.fixed += settings
        self.ticks: dict[str, list[str]] = {}
        for name, value in select.items():
            known = self.dims_of(*result.data_vars, own=("time",)) + ["date"] * self.has_dates
            dim = self.find(name, known + indices, "dimension to select", "initial_")
            self._take(str(result[dim].dims[0]), _place(result[dim], value))
        for dim in self.dims_of(*result.data_vars):
            self._arrange(dim)
        if self.data.nbytes <= _LOADED_BYTES:
            self.data = self.data.compute()
        elif not any(variable.chunks for variable in self.data.variables.values()):
            self.data = self.data.chunk("auto")

    @property
    def has_dates(self) -> bool:
        date = self.data.coords.get("date")
        return date is not None and date.dims == ("time",) and date.dtype.kind == "M"

    def _take(self, dim: str, place: int) -> str:
        value = self.ticks[dim][place] if dim in self.ticks else self.data[dim][place].item()
        date = f" ({_text(self.data.date.to_numpy()[place])})" if dim == "time" and self.has_dates else ""
        self.data = self.data.isel({dim: place})
        self.fixed.append(_setting(dim, value) + date)
        return self.fixed[-1]

    def _arrange(self, dim: str) -> None:
        if self.data.sizes[dim] == 1:
            self._take(dim, 0)
        elif dim in self.data.indexes and self.data[dim].dtype.kind not in "iuf":
            self.ticks[dim] = [str(tick) for tick in self.data[dim].values]
            self.data = self.data.assign_coords({dim: np.arange(self.data.sizes[dim])})
        elif self.is_grid(dim) and not self.data.indexes[dim].is_monotonic_increasing:
            self.data = self.data.sortby(dim)

    def require(self, variable: str, figure: str, remedy: str) -> None:
        if variable not in self.data.variables:
            raise InputError(f"{figure} needs '{variable}', which this result lacks. {remedy}")

    def find(self, name: str, known: Sequence[str], what: str, prefix: str = "") -> str:
        """One of the known names, whose prefix the user may leave out."""
        for full in (name, normal_name(str(name)), prefix + normal_name(str(name))):
            if full in known:
                return full
        offered = [each.removeprefix(prefix) for each in known]
        raise InputError(f"{shown(name)} is no {what} in this result. {suggest(str(name), offered)}")

    def dims_of(self, *variables: Any, own: Sequence[str] = ()) -> list[str]:
        """Their dimensions of parameters and starts, and those in `own`."""
        dims = dict.fromkeys(str(dim) for name in variables for dim in self.data[name].dims)
        return [dim for dim in dims if dim in own or dim not in _OWN_DIMS]

    def is_grid(self, name: str) -> bool:
        return name in self.data.indexes and name not in _DRAWN_DIMS

    def inputs(self, dims: Sequence[str]) -> list[str]:
        """What varies along these dimensions: grids of numbers in that order, those of names, and what was drawn."""
        drawn = [
            str(name)
            for name, values in self.data.coords.items()
            if name not in dims and values.ndim and set(values.dims) <= set(dims) and values.dtype.kind in "iuf"
        ]
        return [*sorted(filter(self.is_grid, dims), key=self.ticks.__contains__), *drawn]

    def axes(self, dims: Sequence[str], *asked: str | None) -> list[str]:
        """An input, or R0, for each axis while they last: those asked for, or else the first free ones."""
        inputs = self.inputs(dims)
        known = inputs + ["R0"] * ("R0" in self.data and self.data.R0.ndim > 0)
        named = [name and self.find(name, known, "input that varies", "initial_") for name in asked]
        if len(set(filter(None, named))) < len(list(filter(None, named))):
            raise InputError(f"Both axes are '{named[0]}'. Name two different inputs.")
        grids = {name for name in [*named, *inputs] if name and self.is_grid(name)}
        free = (name for name in inputs if name not in named and (name in grids or set(self.dims_of(name)) - grids))
        return [chosen for name in named if (chosen := name or next(free, None))]

    def fix(self, dims: Iterable[str], but: Sequence[str] = ()) -> None:
        """Fix those dimensions that the variables in `but` lack, and say so."""
        for dim in [dim for dim in dims if dim not in self.dims_of(*but)]:
            others = self.data.sizes[dim] > 1
            setting = self._take(dim, self._usual_place(dim))
            self.notes += [f"Shown at {setting} only; select another {dim} to see more."] * others

    def _usual_place(self, dim: str) -> int:
        if dim == "time":
            return -1
        if "missing" in self.data and dim in (missing := self.data.missing).dims:
            return int(missing.sum(set(missing.dims) - {dim}).to_numpy().argmin())
        return self.data.sizes[dim] // 2 if self.is_grid(dim) else 0

    @functools.cached_property
    def model(self) -> ModelSpec:
        if "model" not in self.data.attrs:
            raise InputError("This dataset has lost the attributes of a result. Plot the result itself, or a slice.")
        return read_model(self.data.attrs["model"], "the result's model")

    def states(self, prefix: str = "") -> list[str]:
        """The stored states, the most telling first: those that infection moves on to, then those that it enters."""
        rank = {state: int(term.op != "number") for state, term in self.model.infection.items()}
        return self.stored(sorted(self.model.states, key=lambda state: rank.get(state, 2)), prefix)

    def stored(self, names: Iterable[str], prefix: str = "") -> list[str]:
        """The variables that hold these names of the model, in that order. Elements are under their bare name."""
        variables = dict.fromkeys(prefix + each for name in names for each in (bare_name(name), name))
        return [variable for variable in variables if variable in self.data]


def _place(ticks: xr.DataArray, value: Any) -> int:
    """The nearest number or date, the same name, or the place itself where there are no coordinates."""
    where = f"select: {ticks.name} cannot be {shown(value)}."
    if ticks.dtype.kind == "M":
        try:
            return int(
                abs(
                    ticks.values.astype("M8[s]") - np.datetime64(as_moment(str(value)).replace(tzinfo=None), "s")
                ).argmin()
            )
        except ValueError as error:
            raise InputError(f"{where} {error}.") from None
    if ticks.dtype.kind not in "iuf":
        names = [str(tick) for tick in ticks.values]
        if str(value) not in names:
            raise InputError(f"{where} {suggest(str(value), names)}")
        return names.index(str(value))
    number = math.nan
    with contextlib.suppress(TypeError, ValueError):
        number = float(value)
    if ticks.name not in ticks.indexes and not (number.is_integer() and 0 <= number < ticks.size):
        raise InputError(f"{where} Give a whole number from 0 to {ticks.size - 1}.")
    if not math.isfinite(number):
        raise InputError(f"{where} Give one number, from {ticks.values.min():g} to {ticks.values.max():g}.")
    return int(abs(ticks.values - number).argmin())


def _setting(name: Any, value: Any) -> str:
    return f"{name} = {_text(value)}"


def _text(value: Any) -> str:
    if isinstance(value, np.datetime64):
        return date_text(value.astype("M8[s]"))
    return f"{value:.4g}" if isinstance(value, float | np.floating) else str(value)
