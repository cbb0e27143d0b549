"""The task functions. Their keyword arguments are the keys of a sweep file."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias, TypedDict, Unpack

import xarray as xr

from dengue_fast._ensemble.arguments import from_arguments
from dengue_fast._errors import InputError, suggest
from dengue_fast._files.paths import as_path, recording_inputs, refuse_to_overwrite
from dengue_fast._job import Job
from dengue_fast._loading.loading import ModelLike
from dengue_fast._results.opening import open_result
from dengue_fast._runs import datasets, runner
from dengue_fast._runs.options import RunOptions
from dengue_fast._storage import formats
from dengue_fast._tasks import job_for
from dengue_fast._tasks.sources import job_from

PathLike: TypeAlias = "str | os.PathLike[str]"
_SMALL = 2**26  # Bytes. Such a result is read at once, so that it outlives its file.


class _Where(TypedDict, total=False):
    output: PathLike | None
    workers: int | None
    chunk_size: int | None
    client: Any
    scheduler: str | None
    scheduler_file: PathLike | None
    overwrite: bool
    progress: bool
    lazy: bool


class _Members(_Where, total=False):
    preset: str | None
    parameters: Mapping[str, Any] | None
    initial: Mapping[str, Any] | None
    start: str | None
    start_date: Any
    series: Mapping[str, Any] | None
    table: PathLike | None
    table_columns: Sequence[str] | None
    samples: int | None
    draws: int | None
    sampler: str | None
    seed: int | None


class _Integrated(_Members, total=False):
    method: str | None
    t_end: Any
    dt: float | None
    rtol: float | None
    atol: float | None
    max_steps: int | None


def run(
    sweep_path: PathLike,
    output: PathLike | None = None,
    workers: int | None = None,
    *,
    chunk_size: int | None = None,
    client: Any = None,
    scheduler: str | None = None,
    scheduler_file: PathLike | None = None,
    overwrite: bool = False,
    progress: bool = True,
    lazy: bool = False,
) -> xr.Dataset:
    """Run a sweep file, or make a stored result again.

    With `output`, the result goes to that netCDF file, or Zarr store if the name ends in .zarr, and an
    unfinished run there is resumed. Without, it is held in memory. `workers` local threads do the work (all
    cores by default), unless a Dask `client` is given or active, or a `scheduler` address or `scheduler_file`
    is named. With `lazy`, the dataset is backed by Dask, and without `output` nothing is computed until it
    is asked for.
    """
    given = dict(locals())
    source = as_path(given.pop("sweep_path"), "sweep_path")
    return _execute(job_from(source, None if output is None else as_path(output, "output")), **given)


def _execute(job: Job, output: PathLike | None = None, lazy: bool = False, **how: Any) -> xr.Dataset:
    options = RunOptions(**how)
    job.ensemble.check()
    if output is not None:
        tally = runner.to_file(job, as_path(output, "output"), options)
        result = open_result(output) if lazy else formats.read(as_path(output, "output"))
        if not lazy and job.bytes < _SMALL:
            result.load()
        result.close()  # It opens again when it is read, and until then the file is free to be replaced.
    elif lazy:
        if options.scheduler or options.scheduler_file:
            raise InputError(
                "lazy=True without an output runs wherever it is later computed. Connect a Client, or give output=."
            )
        return datasets.lazy(job, options.members_in_chunk or job.chunk)
    else:
        result, tally = runner.to_memory(job, options)
    for line in job.summary(tally)[1] if tally else []:
        logging.getLogger("dengue_fast").warning(line)
    return result


def _task(task: str, model: ModelLike, shared: type, keys: Mapping[str, Any], **own: Any) -> xr.Dataset:
    for key in keys.keys() - shared.__annotations__.keys():
        remedy = "Write [events] in the model." if key == "events" else suggest(key, [*own, *shared.__annotations__])
        raise InputError(f"{task}(): unknown argument '{key}'. {remedy}")
    how = {key: value for key, value in keys.items() if key in _Where.__annotations__}
    sweep = {key: value for key, value in keys.items() if key not in how}
    output = None if how.get("output") is None else as_path(how["output"], "output")
    with recording_inputs() as inputs:
        recipe = from_arguments(task, model, sweep | own)
    if output is not None:
        refuse_to_overwrite(output, [*inputs, *_files_behind(sweep)])
    return _execute(job_for(recipe), **how)


def _files_behind(given: Any) -> Iterator[Path]:
    """Yield the files that xarray's data among the arguments were opened from, other than earlier results."""
    if isinstance(given, xr.DataArray | xr.Dataset):
        source = given.encoding.get("source")
        if isinstance(source, str) and not formats.is_own_result(Path(source)):
            yield Path(source)
    elif isinstance(given, Mapping):
        for value in given.values():
            yield from _files_behind(value)


def simulate(
    model: ModelLike,
    *,
    times: Any = None,
    variables: Sequence[str] | None = None,
    summaries: Sequence[str] | None = None,
    **keys: Unpack[_Integrated],
) -> xr.Dataset:
    """Trajectories at `times` (or "final"), and the peak, trough and integral of each of `summaries`.

    All four tasks take these, as a sweep file does:

    - `preset`, `parameters`, `initial`, `start`, `table` and `table_columns`. A value is a number, an
      expression as text, a sequence (a grid), a frozen `scipy.stats` distribution (a draw), a DataArray, or a
      dict as in a file.
    - `series`, for what changes with time: by name, a pandas Series, a DataArray, a file's path, or a dict as
      in a file, whose `values` may be such data. `start_date` is the date of t = 0.
    - `samples`, `draws`, `sampler` and `seed`, for draws.
    - `method`, `t_end`, `dt`, `rtol`, `atol` and `max_steps`, for the solver (`equilibria` has none).
    - `output`, `workers` and the other arguments of `run`.

    >>> result = simulate("therapeutic_vaccine", parameters={"C_HV": [0.068, 0.1]}, t_end=30, times="final")
    >>> round(result.I_H.sel(C_HV=0.068).item(), 3)
    7.152
    """
    return _task("simulate", model, _Integrated, keys, times=times, variables=variables, summaries=summaries)


def equilibria(model: ModelLike, *, max_equilibria: int | None = None, **keys: Unpack[_Members]) -> xr.Dataset:
    """R0, its sensitivity indices, and every equilibrium with its stability. `simulate` lists the other keys.

    >>> int(equilibria("therapeutic_vaccine", preset="bistable").stable.sum())
    2
    """
    return _task("equilibria", model, _Members, keys, max_equilibria=max_equilibria)


def basins(model: ModelLike, *, max_attractors: int | None = None, **keys: Unpack[_Integrated]) -> xr.Dataset:
    """Where each start ends, and each attractor's share of the starts. `simulate` lists the other keys.

    >>> result = basins("therapeutic_vaccine", preset="bistable", start="disease_free", initial={"I_V": [60, 70]})
    >>> result.outcome_fraction.sel(kind="endemic").item()
    0.5
    """
    return _task("basins", model, _Integrated, keys, max_attractors=max_attractors)


def stability(
    model: ModelLike, *, critical: str | None = None, lyapunov: str | None = None, **keys: Unpack[_Integrated]
) -> xr.Dataset:
    """Whether all starts in the region reach one attractor. `simulate` lists the other keys.

    `critical` names the infected state whose least lasting introduction is wanted, and `lyapunov` is a
    function that should never rise.

    >>> result = stability("therapeutic_vaccine", preset="bistable", samples=64, critical="I_V")
    >>> round(result.critical_I_V.item(), 2)
    65.74
    """
    return _task("stability", model, _Integrated, keys, critical=critical, lyapunov=lyapunov)
