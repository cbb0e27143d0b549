"""Give the result of a model with indices its dimensions.

A task knows only elements, and declares a variable for each, such as `attractor_x[1]`. Here those become one variable,
`attractor_x`, with the indices as its last dimensions. All formats are written from that.
"""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from dengue_fast._ensemble.labelled import label
from dengue_fast._errors import InputError
from dengue_fast._job import Job, Legend, Part, Parts, Slab, Tally, Variable
from dengue_fast._language.indices import IndexedName
from dengue_kernels.arrays import Array

_MOST_PARAMETER_VALUES = 2**23  # In one chunk. A matrix may have its own values for each member.
Found = TypeVar("Found", Slab, Slab | Legend)


class _FoldedVariable(NamedTuple):
    """A variable of the result, and the task's variables that make it up."""

    name: str
    indexed: IndexedName
    elements: Mapping[str, str]  # For each of the task's variables, the element that it is about.


def folded(task: Job) -> Job:
    """Return the job whose result has the model's indices as dimensions."""
    return _FoldedJob(task) if task.model.notation.indexed else task


@functools.lru_cache(maxsize=4)
def _folded_again(task: Job) -> Job:
    """Fold a task that has been unpickled. A job travels as its task, and each process folds that once."""
    return _FoldedJob(task)


def _folds(task: Job) -> dict[str, _FoldedVariable]:
    """Find the task's variables that between them cover all elements of a name. Return the fold of each."""
    alike: defaultdict[tuple[str, str, tuple[str, ...]], dict[str, str]] = defaultdict(dict)
    for name, variable in task.variables.items():
        if "[" in name and not variable.coordinate:
            before, _, rest = name.partition("[")
            subscripts, _, after = rest.partition("]")
            alike[before, after, variable.dims][name] = f"[{subscripts}]"
    folds: dict[str, _FoldedVariable] = {}
    longest_first = sorted(task.model.notation.indexed.values(), key=lambda indexed: -len(indexed.name))
    for (before, after, _), found in alike.items():
        indexed = next(each for each in longest_first if f"_{before}".endswith(f"_{each.name}"))
        elements = {name: indexed.name + subscripts for name, subscripts in found.items()}
        if set(elements.values()) == set(task.model.elements(indexed.name)):
            folds |= dict.fromkeys(elements, _FoldedVariable(before + after, indexed, elements))
    return folds


def _stacked(indexed: IndexedName, by_element: Mapping[str, Any], count: int, about: Variable) -> Array:
    """Return shape (count, elements) from `count` values of each element. Those that do not exist are blank."""
    stack = np.full((indexed.size, count), about.blank, about.dtype)
    for element, values in by_element.items():
        stack[indexed.places[element]] = np.ravel(values)
    return np.ascontiguousarray(stack.T)


class _FoldedJob(Job):
    """Passes all work on to the task, and folds what comes back."""

    def __init__(self, task: Job) -> None:
        self.task, self.recipe, self.ensemble = task, task.recipe, task.ensemble
        self.model, self.sweep, self.dims, self.size = task.model, task.sweep, task.dims, task.size
        self.member_dims, self.point_dims, self.sizes = task.member_dims, task.point_dims, dict(task.sizes)
        self.marker, self.reduces, self.per_member = task.marker, task.reduces, task.per_member
        varying = sum(bool(self.ensemble.dims_of([name])) for name in self.model.parameters)
        self.chunk = max(min(task.chunk, _MOST_PARAMETER_VALUES // max(varying, 1)), 1)
        self.variables = {}
        self._folds = _folds(task)
        self._index_dims: dict[str, None] = {}  # In the order in which they were met.

        # The indices that the task's variables have already: those of given arrays, and that of R0 by strain.
        stored_dims = {dim for array in self.recipe.arrays.values() for dim in array.dims}
        stored_dims |= {name.removeprefix("R0_by_") for name in task.variables if name.startswith("R0_by_")}
        for indexed in self.model.notation.indexed.values():
            self._check_apart(indexed, stored_dims)
        for name, variable in task.variables.items():
            fold = self._folds.get(name)
            if fold is None:
                self.declare(name, variable)
            elif name == next(iter(fold.elements)):
                long_name = variable.long_name.replace(fold.elements[name], fold.indexed.name)
                self._declare_along(fold.indexed, fold.name, replace(variable, long_name=long_name))
        self._declare_inputs()
        self._declare_constant_arrays()
        for indexed in self.model.notation.indexed.values():
            self._add_dims(indexed, only=stored_dims)

    def _check_apart(self, indexed: IndexedName, stored_dims: set[str]) -> None:
        """Refuse an index that also tells members apart, or that is one of the task's own dimensions."""
        for dim in indexed.dims:
            if dim in self.member_dims:
                raise InputError(
                    f"{self.recipe.origin}: {self._swept_along(dim)} lies along '{dim}', which is an index of the "
                    "model, but not one of its own. Give it that index in the model, or rename the dimension."
                )
            if dim in self.task.sizes and dim not in stored_dims:
                raise self._clash(dim)

    def _swept_along(self, dim: str) -> str:
        """Return an input that has this dimension, though it is none of its indices."""
        for stored, array in self.recipe.arrays.items():
            name = stored.removeprefix("series_").removeprefix("initial_")
            indexed = self.model.notation.indexed.get(name)
            if dim in array.dims and name != dim and not (indexed and dim in indexed.dims):
                return name
        return "an input"

    def _add_dims(self, indexed: IndexedName, only: Iterable[str] | None = None) -> None:
        """Declare those of a name's indices that are new as dimensions, with their labels. `only` limits which."""
        for dim, index in zip(indexed.dims, indexed.indices):
            if dim not in self._index_dims and (only is None or dim in only):
                self._index_dims[dim], self.sizes[dim] = None, len(index)
                labels = np.array(index.labels)
                self.declare(dim, Variable((dim,), index.name, dtype=labels.dtype, coordinate=True, values=labels))

    def _declare_along(self, indexed: IndexedName, name: str, variable: Variable) -> None:
        self._add_dims(indexed)
        self.declare(name, replace(variable, dims=variable.dims + indexed.dims))

    def _input(self, name: str, dims: tuple[str, ...]) -> Variable:
        """Describe the bare name of some parameters or initial states as a coordinate."""
        about = self.model.about(name)
        long_name = f"{'' if self.model.is_parameter(name) else 'initial '}{about.description or name}"
        return Variable(dims, long_name, about.units, coordinate=True)

    def _declare_inputs(self) -> None:
        """Declare the inputs with indices that vary, and describe those that the task has declared as bare arrays."""
        inputs, keeps = self.ensemble.indexed_inputs, self.task.keeps
        for name in self.model.notation.indexed:
            given = self.variables.get(label(self.model, name))
            if given and given.coordinate:
                self.variables[label(self.model, name)] = replace(self._input(name, given.dims), values=given.values)
        self._shared = {name: first for name, first in inputs.shared.items() if keeps(self.ensemble.dims_of([first]))}
        for name, first in self._shared.items():
            self.declare(label(self.model, name), self._input(name, self.ensemble.dims_of([first])))
        self._whole = {name: dims for name, dims in inputs.whole.items() if keeps(dims)}
        for name, dims in self._whole.items():
            self._declare_along(self.model.notation.indexed[name], label(self.model, name), self._input(name, dims))

    def _declare_constant_arrays(self) -> None:
        """Declare, with its values, each vector and matrix of parameters that is the same for all members."""
        names = [name for name in self.ensemble.indexed_inputs.constant if name not in self.variables]
        parameters = self.ensemble.points(np.array([0])).parameters if names else {}
        for name in names:
            indexed, about = self.model.notation.indexed[name], self._input(name, ())
            values = _stacked(indexed, {each: parameters[each] for each in self.model.elements(name)}, 1, about)
            self._declare_along(indexed, name, replace(about, values=values.reshape(indexed.shape)))

    def compute(self, start: int, stop: int) -> dict[str, Array]:
        """Compute the task's arrays, join those of a name's elements into one, and add the inputs with indices."""
        computed = self.task.compute(start, stop)
        arrays = {name: values for name, values in computed.items() if name not in self._folds}
        slabs = (Slab(name, 0, values) for name, values in computed.items() if name in self._folds)
        return arrays | {slab.name: slab.values for slab in self._folded(slabs)} | self._inputs(start, stop)

    def _inputs(self, start: int, stop: int) -> dict[str, Array]:
        """Return the values of the inputs that `_declare_inputs` added, as `compute` must for this range."""
        if not (self._shared or self._whole):
            return {}
        members = self.ensemble.members(np.arange(start, stop))
        values = {**members.parameters, **dict(zip(self.model.states, members.start))}
        arrays = {}
        for name, first in self._shared.items():
            stored = label(self.model, name)
            arrays[stored] = values[first][self.dims.leaders(self.variables[stored].dims, start, stop)]
        for name, dims in self._whole.items():
            leaders, stored = np.arange(stop - start)[self.dims.leaders(dims, start, stop)], label(self.model, name)
            own = {each: np.broadcast_to(values[each], stop - start)[leaders] for each in self.model.elements(name)}
            arrays[stored] = _stacked(self.model.notation.indexed[name], own, len(leaders), self.variables[stored])
        return arrays

    def assemble(self, parts: Parts, tally: Tally) -> Iterator[Slab | Legend]:
        return self._folded(self.task.assemble(parts, tally))

    def label(self, part: Part, legend: Legend) -> Iterator[Slab]:
        return self._folded(self.task.label(part, legend))

    def _folded(self, found: Iterable[Found]) -> Iterator[Found]:
        """Pass slabs on, and hold those of elements back until all of one variable have come for their offset."""
        waiting: defaultdict[tuple[str, int], dict[str, Array]] = defaultdict(dict)
        for each in found:
            if not isinstance(each, Slab) or each.name not in self._folds:
                yield each
                continue
            fold = self._folds[each.name]
            waiting[fold.name, each.offset][fold.elements[each.name]] = each.values
            if len(waiting[fold.name, each.offset]) == len(fold.elements):
                by_element = waiting.pop((fold.name, each.offset))
                values = _stacked(fold.indexed, by_element, each.values.size, self.variables[fold.name])
                yield Slab(fold.name, each.offset * fold.indexed.size, values)
        assert not waiting, "A task must give all elements of a name for the same members."

    def summary(self, tally: Tally) -> tuple[str, list[str]]:
        return self.task.summary(tally)

    @property
    def attrs(self) -> dict[str, Any]:
        return self.task.attrs | ({"index_dimensions": " ".join(self._index_dims)} if self._index_dims else {})

    def __reduce__(self) -> tuple[Any, ...]:
        return _folded_again, (self.task,)
