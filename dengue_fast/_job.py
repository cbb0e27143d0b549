"""What a task tells the execution path: what a chunk computes, and how that is labelled."""

from __future__ import annotations

import functools
import math
import re
from abc import ABC, abstractmethod
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from dengue_fast import __version__
from dengue_fast._ensemble.ensemble import Ensemble, MemberInputs
from dengue_fast._ensemble.labelled import label
from dengue_fast._ensemble.recipe import Recipe
from dengue_fast._errors import InputError
from dengue_kernels.arrays import Array

FORMAT_VERSION = 1
# Raise it in any release that changes what a chunk computes or stores, if only in the last digit. Parts of another
# revision are computed again, so that no result mixes two.
REVISION = 4
MISSING = -1  # In an integer variable: padding, or a member that is not yet computed.


@dataclass(frozen=True)
class Variable:
    """The description of one variable of a result."""

    dims: tuple[str, ...]
    long_name: str
    units: str = ""
    dtype: Any = np.float64
    flags: tuple[str, ...] = ()  # The names of the codes 0, 1, ...
    padded: bool = False  # Its MISSING codes read back as NaN.
    coordinate: bool = False
    values: Array | None = None  # Where they are known beforehand.

    @property
    def blank(self) -> Any:
        """The value that stands for a member that is not yet computed."""
        return {"f": np.nan, "b": False}.get(np.dtype(self.dtype).kind, MISSING)

    @property
    def attrs(self) -> dict[str, Any]:
        """The variable's attributes, by the CF conventions."""
        attrs: dict[str, Any] = {"long_name": self.long_name}
        if self.units:  # In the plural, or with "since", xarray would read the numbers as dates or durations.
            attrs["units"] = re.sub(r"^(day|hour|minute|\w*second)s$", r"\1", self.units).replace("since", "after")
        if self.flags:
            attrs |= {
                "flag_values": np.arange(len(self.flags), dtype=self.dtype),
                "flag_meanings": " ".join(self.flags),
            }
        if self.padded:
            attrs["_FillValue"] = self.dtype(MISSING)
        return attrs


class Part(NamedTuple):
    """The arrays that the members from `start` up to `stop` gave. Names that begin with @ are the task's own."""

    start: int
    stop: int
    arrays: dict[str, Array]

    def only(self, wanted: Callable[[str], bool]) -> Part:
        """Return the part with only those arrays whose names are wanted."""
        return self._replace(arrays={name: np.asarray(values) for name, values in self.arrays.items() if wanted(name)})


def is_task_array(name: str) -> bool:
    """Whether a part's array is for the task's own use, and is no variable of the result."""
    return name.startswith("@")


class Slab(NamedTuple):
    """Consecutive values of a variable, in C order, from a flat offset on."""

    name: str
    offset: int
    values: Array


class Legend(NamedTuple):
    """What the part that begins at `start` must learn from all the others before `Job.label` can finish it."""

    start: int
    arrays: dict[str, Array]


Parts: TypeAlias = Callable[[], Iterable[Part]]  # Each call gives them again, in order.


@dataclass
class Tally:
    """The counts that a run's closing summary is made from."""

    counts: defaultdict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))
    working_step: float = math.inf  # A fixed step that would do for the members that were inaccurate.

    def add(self, name: str, flags: tuple[str, ...], codes: Array, weights: Array | None = None) -> None:
        """Count how often each category occurs among the codes of the variable `name`. Negative codes are left out."""
        known = codes >= 0
        found = np.bincount(codes[known], None if weights is None else weights[known], len(flags))
        self.counts[name].update({flag: int(count) for flag, count in zip(flags, found)})

    def merge(self, counts: Mapping[str, Mapping[str, int]]) -> None:
        """Add the counts of another tally."""
        for name, more in counts.items():
            self.counts[name].update(more)


class Job(ABC):
    """A sweep that is ready to run. Each task is a subclass, which declares its variables and computes its members.

    A result is made in three stages. `compute` gives a part for each range of members, in any order and on any
    worker. `assemble` sees a digest of every part, and gives whatever needs them all. `label` then finishes each part.
    """

    marker: str  # A variable with flags that every member, or every point, fills.
    reduces = False  # Whether a slab of the result may need more than one part.
    per_member: tuple[str, ...] = ()  # The task's own arrays that grow with the members. Only `label` sees them.
    chunk = 16384  # The most members that are computed at once, unless the user says otherwise.
    piece_seconds = 2.5  # How long one call of `compute` should last.
    together = 1  # So many neighbouring members share most of their work, and so are best computed in one call.

    def __init__(self, recipe: Recipe) -> None:
        self.recipe, self.ensemble = recipe, Ensemble(recipe)
        self.model, self.sweep, self.dims = self.ensemble.model, self.ensemble.sweep, self.ensemble.dims
        self.size, self.sizes = self.dims.count(), dict(self.dims.sizes)
        self.member_dims, self.point_dims = tuple(self.sizes), self.ensemble.point_dims
        self.variables: dict[str, Variable] = {}
        names = {label(self.model, name): name for name in self.model.quantities}
        for name, (dims, values) in self.ensemble.coordinates.items():
            self.sizes |= dict(zip(dims, values.shape))  # A series has a dimension of its own.
            long_name, units = self._long_name_and_units(names[name]) if name in names else (name, "")
            self.declare(name, Variable(dims, long_name, units, values.dtype, coordinate=True, values=values))
        self._stored_inputs = {name: dims for name, dims in self.ensemble.made.items() if self.keeps(dims)}
        for name, dims in self._stored_inputs.items():
            self.declare(label(self.model, name), Variable(dims, *self._long_name_and_units(name), coordinate=True))

    def rounded_up(self, stop: int) -> int:
        """Return the first stop from this one on that keeps whole the members that belong `together`."""
        return stop + -stop % self.together

    @abstractmethod
    def compute(self, start: int, stop: int) -> dict[str, Array]:
        """Compute the members from `start` up to `stop`, and return flat or shaped values for each variable.

        A value that several members share is returned only by the range that holds the first of them (see
        `Dimensions.leaders`). Slow code should call `_progress.report_progress` now and then.
        """

    @abstractmethod
    def summary(self, tally: Tally) -> tuple[str, list[str]]:
        """Return a headline that says what came out, and advice on whatever failed."""

    def keeps(self, dims: tuple[str, ...]) -> bool:
        """Whether the result holds drawn inputs that have these dimensions."""
        return True

    def assemble(self, parts: Parts, tally: Tally) -> Iterator[Slab | Legend]:
        """Yield what follows from all parts together. This is given their digests, and runs in a single process.

        The parts of an unfinished run may be of an earlier revision, and lack arrays. What needs those is left out.
        """
        for part in parts():
            tally.working_step = min(tally.working_step, float(part.arrays.get("@working_step", math.inf)))
        yield from ()

    def label(self, part: Part, legend: Legend) -> Iterator[Slab]:
        """Yield the slabs that follow from a part's `per_member` arrays and the legend that `assemble` gave for it."""
        yield from ()

    def in_digest(self, name: str) -> bool:
        """Whether an array belongs to its part's digest, which is those of the task's own arrays that are small."""
        return is_task_array(name) and name not in self.per_member

    def result(self, parts: Sequence[Part], tally: Tally) -> Iterator[Slab]:
        """Yield all the slabs that these parts give, alone and together."""
        for part in parts:
            yield from self.slabs(part)
        yield from self.reduced([part.only(self.in_digest) for part in parts], parts, tally)

    def reduced(self, digests: Sequence[Part], parts: Iterable[Part], tally: Tally) -> Iterator[Slab]:
        """Yield the slabs from `assemble` and then from `label`. The parts are read only if they are to be labelled."""
        legends = {}
        for found in self.assemble(lambda: digests, tally):
            if isinstance(found, Legend):
                legends[found.start] = found
            else:
                yield found
        if legends:
            for part in parts:
                yield from self.label(part, legends[part.start])

    def slabs(self, part: Part) -> Iterator[Slab]:
        """Yield those arrays of a part that are values of variables, each with its offset."""
        for name, values in part.arrays.items():
            if name in self.variables and values.size:
                yield Slab(name, self.offset(name, part.start), values)

    def counted(self, slabs: Iterable[Slab], tally: Tally) -> Iterator[Slab]:
        """Pass the slabs on, and count the categories in them."""
        for slab in slabs:
            if flags := self.variables[slab.name].flags:
                tally.add(slab.name, flags, slab.values.ravel())
            yield slab

    def offset(self, name: str, member: int) -> int:
        """Return how many values of a variable the members before this one give."""
        if member == 0:
            return 0
        return self.dims.leaders_before(self.variables[name].dims, member) * self.width(name)

    def width(self, name: str) -> int:
        """Return how many values of a variable one member or point has."""
        return math.prod(self.sizes[dim] for dim in self.variables[name].dims if dim not in self.member_dims)

    def inputs(self, start: int, stop: int, members: MemberInputs) -> dict[str, Array]:
        """Return the drawn and derived inputs that the result stores, as `compute` must return them for this range."""
        values = {**members.parameters, **dict(zip(self.model.states, members.start))}
        return {
            label(self.model, name): values[name][self.dims.leaders(dims, start, stop)]
            for name, dims in self._stored_inputs.items()
        }

    def declare(self, name: str, variable: Variable) -> None:
        """Add a variable to the result, unless its name is taken."""
        if name in self.variables or (name in self.sizes and not variable.coordinate):
            raise self._clash(name)
        self.variables[name] = variable

    def extend(self, dim: str, size: int, ticks: Variable | None = None) -> tuple[str]:
        """Add a dimension of the task's own, with `ticks` as its coordinate, and return it as a tuple of dimensions."""
        if dim in self.sizes or dim in self.variables:
            raise self._clash(dim)
        self.sizes[dim] = size
        if ticks:
            self.declare(dim, ticks)
        return (dim,)

    def shape(self, name: str) -> tuple[int, ...]:
        """Return the shape of a variable."""
        return tuple(self.sizes[dim] for dim in self.variables[name].dims)

    @property
    def computed(self) -> list[str]:
        """The variables whose values are not known beforehand."""
        return [name for name, variable in self.variables.items() if variable.values is None]

    @property
    def bytes(self) -> int:
        """The size of all the result's values."""
        return sum(math.prod(self.shape(name)) * np.dtype(v.dtype).itemsize for name, v in self.variables.items())

    @property
    def attrs(self) -> dict[str, Any]:
        """The result's attributes, which include the texts that it can be made again from."""
        model, recipe = self.model, self.recipe
        attrs = {
            "format_version": FORMAT_VERSION,
            "dengue_fast_version": __version__,
            "revision": REVISION,
            "task": self.sweep.task,
            "model_name": model.name,
            "description": model.description,
            "citation": model.citation,
            "time_unit": model.time_unit,
            "sampling": self.ensemble.describe(),
            "model": recipe.model_text,
            "sweep": recipe.sweep_text,
            "stored_inputs": " ".join(sorted(recipe.arrays)),
            "fingerprint": recipe.fingerprint,
        }
        return {key: value for key, value in attrs.items() if value}

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt, (type(self), self.recipe)

    def __dask_tokenize__(self) -> str:
        return self.recipe.fingerprint

    def _long_name_and_units(self, name: str) -> tuple[str, str]:
        """Describe a parameter or an initial state as a variable of the result."""
        about = self.model.quantities[name]
        long_name = about.description or name
        return (long_name if name in self.model.parameters else f"initial {long_name}"), about.units

    def _clash(self, name: str) -> InputError:
        """Return the error for a name that the result would have twice."""
        return InputError(
            f"{self.recipe.origin}: the name '{name}' would clash with another '{name}' in this result. "
            f"Rename it, or the state that it comes from, in {self.model.origin} or in the sweep."
        )


@functools.lru_cache(maxsize=4)
def _rebuilt(task: type[Job], recipe: Recipe) -> Job:
    """Build a job from its recipe, once in each process. A job travels to workers as its recipe."""
    return task(recipe)
