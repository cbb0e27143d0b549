"""Results as xarray datasets: in memory, or lazy."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from dengue_fast._job import MISSING, Job, Part, Slab, Tally, Variable
from dengue_fast._runs.writers import Stored, writer_for
from dengue_fast._storage.journal import Journal
from dengue_kernels.arrays import Array


class Block:
    """The slab of each variable that a range of members fills."""

    def __init__(self, job: Job, start: int, stop: int, *, blank: bool) -> None:
        self._offsets = {name: job.offset(name, start) for name, v in job.variables.items() if v.values is None}
        self.arrays: dict[str, Array] = {}
        for name, offset in self._offsets.items():
            variable, size = job.variables[name], job.offset(name, stop) - offset
            self.arrays[name] = (
                np.full(size, variable.blank, variable.dtype) if blank else np.empty(size, variable.dtype)
            )

    def write(self, slabs: Iterable[Slab]) -> Block:
        for name, offset, values in slabs:
            at = offset - self._offsets[name]
            target = self.arrays[name][max(at, 0) : max(at + values.size, 0)]
            target[:] = values.reshape(-1)[max(-at, 0) :][: target.size]
        return self


def labelled(job: Job, arrays: Mapping[str, Any], *, unfinished: bool = False) -> xr.Dataset:
    """The same dataset as xarray reads from the job's file."""
    data: dict[str, xr.Variable] = {}
    coords: dict[str, xr.Variable] = {}
    for name, about in job.variables.items():
        values, attrs = (
            about.values if about.values is not None else arrays[name].reshape(job.shape(name)),
            about.attrs,
        )
        variable = xr.Variable(about.dims, values, attrs)
        if about.padded:
            variable = variable.astype(np.float32).where(variable != MISSING)
            variable.attrs = {key: value for key, value in attrs.items() if key != "_FillValue"}
            variable.encoding = {"dtype": about.dtype, "_FillValue": MISSING}
        elif unfinished and about.flags:
            variable.attrs["flag_values"] = np.arange(MISSING, len(about.flags), dtype=about.dtype)
            variable.attrs["flag_meanings"] = f"missing {attrs['flag_meanings']}"
        (coords if about.coordinate else data)[name] = variable
    return xr.Dataset(data, coords, job.attrs)


def lazy(job: Job, chunk: int) -> xr.Dataset:
    """A dataset that computes the chunks that are asked of it."""
    from dask import delayed

    if not job.reduces:
        return labelled(job, _blocks(job, chunk, functools.partial(_computed, job)))
    sent = delayed(job, traverse=False, pure=True)
    parts = [
        delayed(_part, pure=True)(sent, start, min(start + chunk, job.size)) for start in range(0, job.size, chunk)
    ]
    return labelled(job, _whole(job, delayed(_filled, pure=True)(sent, parts, 0, job.size)))


def unfinished(job: Job, journal: Journal) -> xr.Dataset:
    """What is stored so far, lazily, with the rest marked."""
    from dask import delayed

    done, stored = writer_for(job, journal).stored()
    read = functools.partial(_read, job, stored)
    arrays = _whole(job, delayed(read)(0, job.size)) if job.reduces else _blocks(job, 8 * job.chunk, read)
    result = labelled(job, arrays, unfinished=True)
    marker = result[job.marker]
    result["missing"] = (marker.dims, marker.data == MISSING, Variable((), "not yet computed").attrs)
    return result.assign_attrs(unfinished=f"{sum(stop - start for start, stop in done)} of {job.size} members are done")


def _part(job: Job, start: int, stop: int) -> tuple[int, int, dict[str, Array]]:
    return start, stop, job.compute(start, stop)


def _filled(job: Job, parts: list[Any], start: int, stop: int) -> dict[str, Array]:
    return Block(job, start, stop, blank=False).write(job.result(lambda: (Part(*p) for p in parts), Tally())).arrays


def _computed(job: Job, start: int, stop: int) -> dict[str, Array]:
    return _filled(job, [_part(job, start, stop)], start, stop)


def _read(job: Job, stored: Stored, start: int, stop: int) -> dict[str, Array]:
    return Block(job, start, stop, blank=True).write(stored(start, stop)).arrays


def _whole(job: Job, block: Any) -> dict[str, Any]:
    import dask.array as da

    return {
        name: da.from_delayed(block[name].reshape(job.shape(name)), job.shape(name), about.dtype)
        for name, about in job.variables.items()
        if about.values is None
    }


@dataclasses.dataclass(frozen=True)
class _Tiling:
    """Boxes of members that are also ranges: whole along the last dimensions, and one wide along the first."""

    chunks: tuple[tuple[int, ...], ...]
    fill: Callable[[int, int], dict[str, Array]]

    def __call__(self, block_id: tuple[int, ...]) -> Array:
        start, shape = 0, [sizes[place] for sizes, place in zip(self.chunks, block_id)]
        for sizes, place in zip(self.chunks, block_id):
            start = start * sum(sizes) + place * sizes[0]
        box = np.empty((1,) * len(block_id), object)
        box.flat[0] = self.fill(start, start + math.prod(shape))
        return box


def _pick(box: Array, name: str, block_info: Any) -> Array:
    return box.flat[0][name].reshape(block_info[None]["chunk-shape"])


def _blocks(job: Job, chunk: int, fill: Callable[[int, int], dict[str, Array]]) -> dict[str, Any]:
    import dask.array as da

    chunks: dict[str, tuple[int, ...]] = {}
    for dim, size in reversed(({"@all": 1} | job.dims.sizes).items()):
        width = min(max(chunk, 1), size)
        chunks = {dim: (width,) * (size // width) + (size % width,) * bool(size % width), **chunks}
        chunk = chunk // size
    grid = tuple((1,) * len(sizes) for sizes in chunks.values())
    tiles = da.map_blocks(_Tiling(tuple(chunks.values()), fill), chunks=grid, meta=np.empty((0,) * len(grid), object))
    arrays = {}
    for name, about in job.variables.items():
        if about.values is None:
            own = tiles[(slice(None), *(slice(None) if dim in about.dims else 0 for dim in job.member_dims))]
            sizes = [(1,), *(chunks.get(dim, (job.sizes[dim],)) for dim in about.dims)]
            added, meta = list(range(own.ndim, len(sizes))), np.empty((0,) * len(sizes), about.dtype)
            arrays[name] = own.map_blocks(_pick, name, chunks=tuple(sizes), new_axis=added, meta=meta)[0]
    return arrays
