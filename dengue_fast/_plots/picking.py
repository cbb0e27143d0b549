"""Count and pick members without holding them all in memory."""

import functools
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import xarray as xr

from dengue_fast._attractors import outcomes
from dengue_fast._epidemic.reproduction import REASONS
from dengue_fast._equilibria import search
from dengue_fast._job import MISSING
from dengue_fast._plots import palette
from dengue_fast._plots.view import View
from dengue_fast._storage.tiling import Tiling
from dengue_kernels.arrays import Array

# For each task: the variable that says how a member fared, and the names of its codes.
_MARKERS: dict[str, tuple[str, Sequence[str]]] = {
    "simulate": ("status", outcomes.STATUSES),
    "equilibria": ("equilibria_status", search.STATUSES),
    "basins": ("outcome", outcomes.OUTCOMES),
    "stability": ("verdict", outcomes.VERDICTS),
}
_REPRODUCTION_NUMBER = re.compile(r"R0(_averaged|_initial|_by_\w+)?")
_PIECE = 2**21  # Values in memory at one time.
_NEIGHBOURHOODS = 4096  # Troubled members get one mark in each, which keeps a map legible.


def pieces(array: xr.DataArray) -> Iterator[Array]:
    """Yield all the values, flat and in order, in pieces that fit in memory."""
    variable = array.variable if array.ndim else array.variable.set_dims("@member")
    if variable.size:
        tiling = Tiling(variable.shape, _PIECE)
        for index in range(tiling.count):
            yield variable[tiling.box(index)].to_numpy().ravel()


def rests_on_r0_alone(view: View, variable: str) -> bool:
    """Return whether it is R0, one of its variants, or an expression of those. They need no integration or search."""
    operands = view.data[variable].attrs.get("operands", [variable])
    return "R0_status" in view.data and bool(operands) and all(map(_REPRODUCTION_NUMBER.fullmatch, operands))


class PlottedMembers:
    """The members, or parameter points, along a variable's dimensions. A *place* is a flat index among them.

    Each has one of the `codes`, which says how it fared, and `names` has the name of each code. The *troubled* members
    are those that are undecided, failed or missing, and `troubles` lists their codes. The others are *sound*.
    """

    def __init__(self, view: View, variable: str) -> None:
        self._data, dims = view.data, view.dims_of(variable)
        marker, names = _MARKERS.get(str(view.task), ("", ()))
        if variable == "disease_verdict":
            meanings = view.data[variable].attrs["flag_meanings"].split()
            marker, names = variable, [name for name in meanings if name != "missing"]
        elif rests_on_r0_alone(view, variable):
            marker, names = "R0_status", list(REASONS)
        if marker in view.data and set(view.dims_of(marker)) == set(dims):
            self.codes = view.data[marker].fillna(MISSING).astype(np.int32).transpose(*dims)
        else:
            self.codes = xr.DataArray(np.broadcast_to(0, [view.data.sizes[dim] for dim in dims]), dims=dims)
        self.names = dict(enumerate(names)) | {MISSING: "missing"}
        self._categories = {code: palette.category(name) for code, name in self.names.items()}
        self.troubles = [code for code, name in self.names.items() if name in palette.TROUBLES]
        if marker == "R0_status":
            reasons = {code: name for code, name in enumerate(names) if name != "ok"}
            self.troubles += reasons
            for code in reasons:
                label, shape = f"no R0: {self._categories[code].label}", palette.SHAPES[code % len(palette.SHAPES)]
                self._categories[code] = palette.category("undecided")._replace(label=label, marker=shape)
        self.size = self.codes.size

    @functools.cached_property
    def _counted(self) -> tuple[Counter[int], dict[int, Array]]:
        """Both `counts` and `troubled`, from one pass over the codes."""
        counts: Counter[int] = Counter()
        troubled: dict[int, Array] = {}
        for codes in pieces(self.codes):
            offset, found = counts.total(), np.bincount(codes - MISSING)
            counts.update({int(at) + MISSING: int(found[at]) for at in np.flatnonzero(found)})
            for code in counts.keys() & self.troubles:
                places = np.append(troubled.get(code, np.empty(0, int)), offset + np.flatnonzero(codes == code))
                troubled[code] = self._one_to_a_neighbourhood(places)
        return counts, dict(sorted(troubled.items()))

    @property
    def counts(self) -> Counter[int]:
        """How many members have each code."""
        return self._counted[0]

    @property
    def troubled(self) -> dict[int, Array]:
        """The places of troubled members, by code. Crowds are thinned, but one that stands alone is always there."""
        return self._counted[1]

    def _one_to_a_neighbourhood(self, places: Array) -> Array:
        """Lay a coarse grid over the members, and keep the first of these places in each of its cells."""
        shape = self.codes.shape or (1,)
        across = round(_NEIGHBOURHOODS ** (1 / len(shape)))
        cells = [index * across // size for index, size in zip(np.unravel_index(places, shape), shape)]
        return places[np.unique(np.ravel_multi_index(cells, [across] * len(shape)), return_index=True)[1]]

    def sample(self, most: int, within: Mapping[str, int] | None = None) -> Array:
        """Return the places of at most so many members, in order. `within` fixes the index along some dimensions.

        They are picked at random, since every k-th point of a Sobol sequence lies in one corner.
        """
        if not self.codes.ndim:
            return np.zeros(1, int)
        within = within or {}
        shape = [1 if dim in within else size for dim, size in self.codes.sizes.items()]
        count = int(np.prod(shape))
        picked = np.sort(np.random.default_rng(0).choice(count, min(most, count), replace=False))
        indices = [
            index + within.get(str(dim), 0) for dim, index in zip(self.codes.dims, np.unravel_index(picked, shape))
        ]
        return np.asarray(np.ravel_multi_index(indices, self.codes.shape))

    def sound(self, most: int, within: Mapping[str, int] | None = None) -> Array:
        """Return the places that `sample` gives, without those of troubled members."""
        places = self.sample(most, within)
        return places[~np.isin(self.at(places, self.codes), self.troubles)]

    def at(self, places: Array, variable: str | xr.DataArray) -> Array:
        """Return a variable's values at these places, with shape (places, ...). The rest are its own dimensions."""
        values = (self._data[variable] if isinstance(variable, str) else variable).variable
        own = {dim: size for dim, size in values.sizes.items() if dim not in self.codes.dims}
        if not places.size:
            return np.empty((0, *own.values()), values.dtype)
        indices = zip(self.codes.dims, np.unravel_index(places, self.codes.shape or (1,)))
        picked = values.isel({dim: xr.Variable("@member", index) for dim, index in indices if dim in values.dims})
        return picked.set_dims({"@member": len(places), **own}).to_numpy()

    def tallied(self, code: int, category: palette.Category | None = None) -> palette.Category:
        """Return the category of a code, or the one that is given, with the number of its members in the label."""
        category = category or self._categories[code]
        return category._replace(label=f"{category.label} ({self.counts[code]:,})")
