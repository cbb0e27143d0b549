"""Results as xarray datasets: in memory, computed on demand, or read on demand from an unfinished run."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from dengue_fast._execution import stopping
from dengue_fast._job import MISSING, Job, Part, Slab, Tally, Variable
from dengue_fast._storage.chunk_store import ChunkStore, StoredChunk, without_overlaps
from dengue_fast._storage.journal import Journal
from dengue_fast._storage.tiling import Tiling
from dengue_kernels.arrays import Array

# It is given the start and the stop of a range of members, and returns the flat values of each computed variable.
Fill: TypeAlias = Callable[[int, int], dict[str, Array]]
_CHUNKS_READ_AT_ONCE = 8


class RangeValues:
    """For each computed variable, a flat array for the values that a range of members gives."""

    def __init__(self, job: Job, start: int, stop: int, *, blank: bool) -> None:
        """With `blank`, the arrays start as NaN or MISSING. Otherwise every value must be written."""
        self._offsets = {name: job.offset(name, start) for name in job.computed}
        self.arrays: dict[str, Array] = {}
        for name, offset in self._offsets.items():
            variable = job.variables[name]
            self.arrays[name] = np.empty(job.offset(name, stop) - offset, variable.dtype)
            if blank:
                self.arrays[name].fill(variable.blank)

    def write(self, slabs: Iterable[Slab]) -> None:
        """Copy in those parts of the slabs that lie within the range."""
        for name, offset, values in slabs:
            array, shift = self.arrays[name], offset - self._offsets[name]
            first, last = max(shift, 0), min(shift + values.size, array.size)
            if first < last:
                array[first:last] = values.reshape(-1)[first - shift : last - shift]


def labelled(job: Job, arrays: Mapping[str, Any], *, unfinished: bool = False) -> xr.Dataset:
    """Make the computed variables' arrays into the same dataset as xarray would read from the job's file."""
    data: dict[str, xr.Variable] = {}
    coords: dict[str, xr.Variable] = {}
    for name, about in job.variables.items():
        values = arrays[name].reshape(job.shape(name)) if about.values is None else about.values
        attrs = about.attrs
        variable = xr.Variable(about.dims, values, attrs)
        if about.padded:
            variable = variable.astype(np.float32).where(variable != MISSING)
            variable.attrs = {key: value for key, value in attrs.items() if key != "_FillValue"}
            variable.encoding = {"dtype": about.dtype, "_FillValue": MISSING}
        elif unfinished and about.flags:
            variable.attrs["flag_values"] = np.arange(MISSING, len(about.flags), dtype=about.dtype)
            variable.attrs["flag_meanings"] = f"missing {attrs['flag_meanings']}"
        (coords if about.coordinate else data)[name] = variable
    # The variables agree by construction. xarray's own merging of them would be a third of a short run.
    indexed = xr.Coordinates(coords)
    return xr.Dataset._construct_direct(
        {**data, **indexed.variables}, set(coords), attrs=job.attrs, indexes=dict(indexed.xindexes)
    )


def lazy(job: Job, chunk_size: int) -> xr.Dataset:
    """Return a dataset that computes its chunks when they are asked for."""
    from dask import delayed

    stopping.notice_local_interrupts()
    if not job.reduces:
        return labelled(job, _arrays_in_blocks(job, chunk_size, functools.partial(_compute_values, job)))
    sent_job = delayed(job, traverse=False, pure=True)
    parts = [
        delayed(_compute_part, pure=True)(sent_job, start, min(start + chunk_size, job.size))
        for start in range(0, job.size, chunk_size)
    ]
    values = delayed(_values_of_parts, pure=True)(sent_job, parts, 0, job.size)
    return labelled(job, _arrays_in_one_block(job, values))


def unfinished(job: Job, journal: Journal) -> xr.Dataset:
    """Return a dataset that reads what a run has stored so far, and whose variable `missing` marks the rest."""
    from dask import delayed

    store = ChunkStore.in_folder(journal.folder, job)
    current, outdated = store.verify(store.chunks(), job, read_tiles=False)
    done = without_overlaps(current or outdated)  # Two revisions are never mixed.
    read = functools.partial(_read_values, job, store, done)
    if job.reduces:
        arrays = _arrays_in_one_block(job, delayed(read)(0, job.size))
    else:
        arrays = _arrays_in_blocks(job, _CHUNKS_READ_AT_ONCE * job.chunk, read)
    result = labelled(job, arrays, unfinished=True)
    marker = result[job.marker]
    result["missing"] = (marker.dims, marker.data == MISSING, Variable((), "not yet computed").attrs)
    members = sum(chunk.stop - chunk.start for chunk in done)
    return result.assign_attrs(unfinished=f"{members} of {job.size} members are done")


def _compute_part(job: Job, start: int, stop: int) -> tuple[int, int, dict[str, Array]]:
    """Compute a range of members in a Dask task, and return the fields of their `Part`."""
    return start, stop, stopping.stoppable(lambda: job.compute(start, stop))


def _values_of_parts(job: Job, parts: list[Any], start: int, stop: int) -> dict[str, Array]:
    """Return the variables' values from the parts that cover a range of members."""
    values = RangeValues(job, start, stop, blank=False)
    values.write(job.result([Part(*fields) for fields in parts], Tally()))
    return values.arrays


def _compute_values(job: Job, start: int, stop: int) -> dict[str, Array]:
    """Compute the variables' values for a range of members, in a job that does not reduce."""
    return _values_of_parts(job, [_compute_part(job, start, stop)], start, stop)


def _read_values(job: Job, store: ChunkStore, done: list[StoredChunk], start: int, stop: int) -> dict[str, Array]:
    """Read the variables' values for a range of members from stored chunks, with blanks for those not done."""
    values = RangeValues(job, start, stop, blank=True)
    values.write(store.slabs(job, done, start, stop, Tally()))
    return values.arrays


def _arrays_in_one_block(job: Job, values: Any) -> dict[str, Any]:
    """Make a Dask array of each computed variable, from one delayed dict of all their flat values."""
    import dask.array as da

    return {
        name: da.from_delayed(values[name].reshape(job.shape(name)), job.shape(name), job.variables[name].dtype)
        for name in job.computed
    }


def _arrays_in_blocks(job: Job, most_members: int, fill: Fill) -> dict[str, Any]:
    """Make a Dask array of each computed variable, such that one call of `fill` gives a block of them all.

    The calls form a Dask array of their own, with one entry for each block: the dict that `fill` returns.
    """
    import dask.array as da

    # A leading dimension of length 1 lets a single member, which has no dimensions, take the same path.
    tiling = Tiling((1, *job.dims.sizes.values()), most_members)
    lengths = dict(zip(job.dims.sizes, tiling.lengths()[1:]))
    one_entry_each = tuple((1,) * count for count in tiling.grid)
    calls = da.map_blocks(
        _BlockCall(tiling, fill), chunks=one_entry_each, meta=np.empty((0,) * len(tiling.grid), object)
    )
    arrays = {}
    for name in job.computed:
        about = job.variables[name]
        # Along a dimension that the variable lacks, the first block gives its values.
        needed = calls[(slice(None), *(slice(None) if dim in about.dims else 0 for dim in job.member_dims))]
        chunks = ((1,), *(lengths.get(dim, (job.sizes[dim],)) for dim in about.dims))
        own_axes = list(range(needed.ndim, len(chunks)))
        meta = np.empty((0,) * len(chunks), about.dtype)
        arrays[name] = needed.map_blocks(_pick_variable, name, chunks=chunks, new_axis=own_axes, meta=meta)[0]
    return arrays


@dataclasses.dataclass(frozen=True)
class _BlockCall:
    """Calls `fill` for the members of a block, and wraps its dict in an array of one entry."""

    tiling: Tiling
    fill: Fill

    def __call__(self, block_id: tuple[int, ...]) -> Array:
        start, stop = self.tiling.span(int(np.ravel_multi_index(block_id, self.tiling.grid)))
        wrapped = np.empty((1,) * len(block_id), object)
        wrapped.flat[0] = self.fill(start, stop)
        return wrapped


def _pick_variable(wrapped: Array, name: str, block_info: Any) -> Array:
    """Take one variable's block out of what a `_BlockCall` gave."""
    return wrapped.flat[0][name].reshape(block_info[None]["chunk-shape"])
