"""The task functions. Their keyword arguments are the keys of a sweep file."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias, TypedDict, Unpack

import pandas as pd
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
    """The arguments that say where and how a task runs, and do not change its result."""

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
    """The arguments of `_Where`, and those that say which members there are."""

    preset: str | None
    parameters: Mapping[str, Any] | None
    initial: Mapping[str, Any] | None
    start: str | None
    start_date: Any
    series: Mapping[str, Any] | None
    table: PathLike | pd.DataFrame | pd.Series | None
    table_columns: Sequence[str] | None
    samples: int | None
    draws: int | None
    sampler: str | None
    seed: int | None


class _Integrated(_Members, total=False):
    """The arguments of `_Members`, and the solver's settings."""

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

    Parameters
    ----------
    sweep_path : path
        A sweep file, a result, or an unfinished run.
    output : path, optional
        A netCDF file, a Zarr store if the name ends in .zarr, or a tidy table if it ends in .csv. An unfinished run
        there is resumed. Without it, the result is held in memory.
    workers : int, optional
        The number of local threads. By default there is one for each core, unless a Dask client is active.
    chunk_size : int, optional
        The members in each chunk. It never changes a result.
    client, scheduler, scheduler_file : optional
        A Dask `Client`, the address of a scheduler, or the file that one wrote, to run on that cluster.
    overwrite : bool
        Whether an existing output may be replaced.
    progress : bool
        Whether to show progress when a run takes over a second.
    lazy : bool
        Whether to return a dataset that is backed by Dask. Without `output`, nothing is computed until it is used.

    Returns
    -------
    xarray.Dataset

    Raises
    ------
    InputError
        If the sweep, its model or its data are not valid.
    RunError
        If the run cannot go on, as when the disk is full. The same call resumes it.

    Examples
    --------
    >>> result = run("sweep.toml", output="out.nc", workers=4)  # doctest: +SKIP
    """
    given = dict(locals())
    source = as_path(given.pop("sweep_path"), "sweep_path")
    return _execute(job_from(source, None if output is None else as_path(output, "output")), **given)


def _execute(job: Job, output: PathLike | None = None, lazy: bool = False, **how: Any) -> xr.Dataset:
    """Run the job into a file, into memory or lazily, log its advice, and return the result."""
    options = RunOptions(**how)
    job.ensemble.check()
    if output is not None and formats.names_csv(as_path(output, "output")):
        if lazy:
            raise InputError("lazy=True needs an output that can be read back. Give a name that ends in .nc or .zarr.")
        loaded: list[xr.Dataset] = []
        tally = runner.to_file(job, as_path(output, "output"), options, lambda stored: loaded.append(stored.compute()))
        result = loaded[0] if loaded else formats.read(as_path(output, "output")).load()
    elif output is not None:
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
    """Run a task from keyword arguments: its `own`, and the `keys` that the class `shared` lists for several tasks."""
    if unknown := [key for key in keys if key not in shared.__annotations__]:
        key = unknown[0]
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
    per_interval: Sequence[str] | None = None,
    **keys: Unpack[_Integrated],
) -> xr.Dataset:
    """Integrate a model, for one member or for every member of a sweep.

    Parameters
    ----------
    model : str, path, dict or Model
        As for `load_model`.
    times : sequence or "final", optional
        The times or dates at which values are saved. By default there are 101, from 0 to `t_end`.
    variables : sequence of str, optional
        The states, definitions or parameters to save, or "R0" or "Rt". By default all states are saved.
    summaries : sequence of str, optional
        Names whose peak, time of the peak, minimum and integral over the run are wanted.
    per_interval : sequence of str, optional
        Names whose integrals since the saved time before, or since t = 0, are wanted as `<name>_per_interval`.
    preset : str, optional
        One of the model's sets of other values.
    parameters, initial : dict, optional
        Values by name. Each is a number, an expression as text, a sequence (a grid), a frozen `scipy.stats`
        distribution (a draw), a DataArray, or a dict as in a sweep file.
    start : {"model", "disease_free", "region"}, optional
        Where the states that `initial` does not set begin.
    table : path or pandas.DataFrame, optional
        Values with a member for each row. A DataFrame's index labels them, as `scenario`.
    table_columns : sequence of str, optional
        The scenarios of the table that are to run.
    series : dict, optional
        What changes with time, by name: a pandas Series, a DataArray, a file's path, or a dict as in a sweep file.
    start_date : date or str, optional
        The date of t = 0.
    samples, draws : int, optional
        The number of sampled members, and of parameter draws that all of those share.
    sampler : {"sobol", "lhs", "random"}, optional
    seed : int, optional
    method : {"auto", "fixed", "adaptive", "stiff"}, optional
    t_end, dt, rtol, atol, max_steps : optional
        The end of the run, a fixed step, the tolerances, and the most steps that a member may take.
    output, workers, chunk_size, client, scheduler, scheduler_file, overwrite, progress, lazy : optional
        Where and how to run, as for `run`.

    Returns
    -------
    xarray.Dataset
        The variables along the sweep's dimensions and `time`, and each member's `status`.

    Raises
    ------
    InputError
        If an argument is not valid. A member that fails raises nothing: it is flagged in `status`.

    Examples
    --------
    >>> result = simulate("therapeutic_vaccine", parameters={"C_HV": [0.068, 0.1]}, t_end=30, times="final")
    >>> round(result.I_H.sel(C_HV=0.068).item(), 3)
    7.152
    """
    outputs = {"times": times, "variables": variables, "summaries": summaries, "per_interval": per_interval}
    return _task("simulate", model, _Integrated, keys, **outputs)


def equilibria(model: ModelLike, *, max_equilibria: int | None = None, **keys: Unpack[_Members]) -> xr.Dataset:
    """Find R0, its sensitivity indices, and every equilibrium with its stability, at each parameter point.

    Parameters
    ----------
    model : str, path, dict or Model
        As for `load_model`.
    max_equilibria : int, optional
        The most equilibria that are listed for a point. The default is 8.
    **keys
        The arguments of `simulate` that give the members and say where to run. There is no solver to set.

    Returns
    -------
    xarray.Dataset
        `R0`, `R0_sensitivity`, and along `equilibrium` each `equilibrium_<state>`, `stable` and `growth_rate`.

    Examples
    --------
    >>> int(equilibria("therapeutic_vaccine", preset="bistable").stable.sum())
    2
    """
    return _task("equilibria", model, _Members, keys, max_equilibria=max_equilibria)


def basins(model: ModelLike, *, max_attractors: int | None = None, **keys: Unpack[_Integrated]) -> xr.Dataset:
    """Find where each start ends, and each attractor's share of the starts.

    Parameters
    ----------
    model : str, path, dict or Model
        As for `load_model`.
    max_attractors : int, optional
        The most attractors that are listed for a point. The default is 8.
    **keys
        The arguments of `simulate` that give the members, set the solver and say where to run. Each parameter point
        gets all the starts.

    Returns
    -------
    xarray.Dataset
        Each member's `outcome` and `attractor_id`, and along `attractor` the `basin_fraction` and `attractor_<state>`.

    Examples
    --------
    >>> result = basins("therapeutic_vaccine", preset="bistable", start="disease_free", initial={"I_V": [60, 70]})
    >>> result.outcome_fraction.sel(kind="endemic").item()
    0.5
    """
    return _task("basins", model, _Integrated, keys, max_attractors=max_attractors)


def stability(
    model: ModelLike,
    *,
    critical: str | None = None,
    lyapunov: str | None = None,
    prove: bool = False,
    **keys: Unpack[_Integrated],
) -> xr.Dataset:
    """Test whether all starts in the model's region reach one attractor, at each parameter point.

    Parameters
    ----------
    model : str, path, dict or Model
        As for `load_model`.
    critical : str, optional
        An infected state, whose least introduction that persists is wanted.
    lyapunov : str, optional
        A function of the states that should never rise.
    prove : bool, optional
        Whether to add `proved`, which is true at each point where the `disease_verdict` is a theorem.
    **keys
        The arguments of `simulate` that give the members, set the solver and say where to run. `samples` counts the
        starts for each point, and `draws` the points.

    Returns
    -------
    xarray.Dataset
        For each point the `verdict`, the `disease_verdict`, `miss_bound`, and any `counterexample_<state>`.

    Examples
    --------
    >>> result = stability("therapeutic_vaccine", preset="bistable", samples=64, critical="I_V")
    >>> round(result.critical_I_V.item(), 2)
    65.74
    """
    return _task("stability", model, _Integrated, keys, critical=critical, lyapunov=lyapunov, prove=prove or None)


def bifurcations(
    model: ModelLike,
    *,
    along: str,
    between: Sequence[float | str],
    at: Sequence[float | str] | None = None,
    cycles: bool | None = None,
    doublings: int | None = None,
    checks: int | None = None,
    starts: int | None = None,
    max_bifurcations: int | None = None,
    max_branches: int | None = None,
    branch_steps: int | None = None,
    **keys: Unpack[_Integrated],
) -> xr.Dataset:
    """Follow every branch of equilibria and cycles through a range of one parameter, at each point of the others.

    Parameters
    ----------
    model : str, path, dict or Model
        As for `load_model`.
    along : str
        The parameter.
    between : pair of float
        The ends of its range.
    at : sequence of float, optional
        Values at which every branch that passes has a step.
    cycles : bool, default True
        If False, only equilibria are followed, and the diagram is not checked by settling.
    doublings : int, default 2
        How many period doublings in a row are followed.
    checks, starts : int, optional
        At how many values attractors are sought (12), and from how many starts at each (8, or 32 under forcing).
    max_bifurcations, max_branches, branch_steps : int, optional
        The sizes of the result's dimensions `bifurcation`, `branch` and `step`.
    **keys
        The arguments of `simulate` that give the points, set the solver and say where to run.

    Returns
    -------
    xarray.Dataset
        For each point `bifurcation_kind`, `bifurcation_value` and `bifurcation_criticality`; the branches as
        `branch_value`, `branch_stable` and `branch_<state>_min` and `_max`; and `diagram_status`.

    Examples
    --------
    >>> result = bifurcations("therapeutic_vaccine", preset="bistable", along="C_HV", between=(0.05, 0.15))
    >>> result.bifurcation_value[:2].round(5).values.tolist()
    [0.09372, 0.10941]
    """
    own = {name: value for name, value in locals().items() if name not in ("model", "keys")}
    return _task("bifurcations", model, _Integrated, keys, **own)
