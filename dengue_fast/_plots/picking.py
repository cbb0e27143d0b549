"""Count and pick members without holding them all in memory."""

import functools
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from dengue_fast._attractors import outcomes
from dengue_fast._equilibria import search
from dengue_fast._job import MISSING
from dengue_fast._plots import palette
from dengue_fast._plots.view import View
from dengue_fast._storage.tiling import Tiling
from dengue_kernels.arrays import Array

_MARKERS: dict[str, tuple[str, Sequence[str]]] = {
    "simulate": ("status", outcomes.STATUSES),
    "equilibria": ("equilibria_status", search.STATUSES),
    "basins": ("outcome", outcomes.OUTCOMES),
    "stability": ("verdict", outcomes.VERDICTS),
}
_PIECE = 2**21  # Values in memory at one time.
_NEIGHBOURHOODS = 4096  # Troubled members get one mark in each, which keeps a map legible.


def pieces(array: xr.DataArray) -> Iterator[Array]:
    """All the values, flat and in order."""
    variable = array.variable if array.ndim else array.variable.set_dims("@member")
    if variable.size:
        tiling = Tiling(variable.shape, _PIECE)
        for index in range(tiling.count):
            yield variable[tiling.box(index)].to_numpy().ravel()


class Members:
    """The members, or points, along a variable's dimensions. A *place* is a flat index among them.

    Each has a code, from the task's variable of categories. The *troubled* are undecided, failed or missing.
    """

    def __init__(self, view: View, variable: str) -> None:
        self._data, dims = view.data, view.dims_of(variable)
        marker, names = _MARKERS.get(str(view.task), ("", ()))
        if variable == "disease_verdict":
            attrs = view.data[variable].attrs
            marker, names = variable, [name for name in attrs["flag_meanings"].split() if name != "missing"]
        if marker in view.data and set(view.dims_of(marker)) == set(dims):
            self.codes = view.data[marker].fillna(MISSING).astype(np.int32).transpose(*dims)
        else:
            self.codes = xr.DataArray(np.broadcast_to(0, [view.data.sizes[dim] for dim in dims]), dims=dims)
        self.names = dict(enumerate(names)) | {MISSING: "missing"}
        self.troubles = [code for code, name in self.names.items() if name in palette.TROUBLES]
        self.size = self.codes.size

    @functools.cached_property
    def _counted(self) -> tuple[Counter[int], dict[int, Array]]:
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
        return self._counted[0]

    @property
    def troubled(self) -> dict[int, Array]:
        """Places for each code. Crowds are thinned, but one that stands alone is always there."""
        return self._counted[1]

    def _one_to_a_neighbourhood(self, places: Array) -> Array:
        shape = self.codes.shape or (1,)
        across = round(_NEIGHBOURHOODS ** (1 / len(shape)))
        cells = [index * across // size for index, size in zip(np.unravel_index(places, shape), shape)]
        return places[np.unique(np.ravel_multi_index(cells, [across] * len(shape)), return_index=True)[1]]

    def sample(self, most: int) -> Array:
        """At random, since every k-th point of a Sobol sequence lies in one corner."""
        return np.sort(np.random.default_rng(0).choice(self.size, min(most, self.size), replace=False))

    def sound(self, most: int) -> Array:
        places = self.sample(most)
        return places[~np.isin(self.at(places, self.codes), self.troubles)]

    def at(self, places: Array, variable: str | xr.DataArray) -> Array:
        """Values with shape (places, ...), the rest being the variable's own dimensions."""
        values = (self._data[variable] if isinstance(variable, str) else variable).variable
        own = {dim: size for dim, size in values.sizes.items() if dim not in self.codes.dims}
        if not places.size:
            return np.empty((0, *own.values()), values.dtype)
        indices = zip(self.codes.dims, np.unravel_index(places, self.codes.shape or (1,)))
        picked = values.isel({dim: xr.Variable("@member", index) for dim, index in indices if dim in values.dims})
        return picked.set_dims({"@member": len(places), **own}).to_numpy()

    def tallied(self, code: int, look: palette.Category | None = None) -> palette.Category:
        """A code's look, with its count in the label."""
        look = look or palette.category(self.names[code])
        return look._replace(label=f"{look.label} ({self.counts[code]:,})")
