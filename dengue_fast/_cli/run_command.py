"""dengue-fast run."""

import time
from pathlib import Path
from typing import Any

import click

from dengue_fast._cli.terminal import COUNT, PATH, interruptible
from dengue_fast._errors import InputError


@click.command()
@click.argument("sweep", type=PATH)
@click.option("-o", "--output", type=PATH, help="The result: OUT.nc (netCDF), OUT.zarr or OUT.csv.")
@click.option("--workers", type=COUNT, help="Local threads. [default: all cores]")
@click.option("--chunk-size", type=COUNT, help="Members in each chunk. It never changes a result. [default: by time]")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler.")
@click.option("--scheduler-file", type=PATH, help="Run on the Dask scheduler that wrote this file.")
@click.option("--overwrite", is_flag=True, help="Replace an existing result, or an unfinished run of another sweep.")
@click.option("--dry-run", is_flag=True, help="Check the sweep, and report its size and time.")
def run(sweep: Path, output: Path | None, dry_run: bool, **how: Any) -> None:
    """Run a sweep file, or make a result again. The same command resumes an unfinished run."""
    if output is None and not dry_run:
        raise InputError("There is no output. Add -o OUT.nc, or --dry-run.")

    def work() -> None:
        from dengue_fast._runs import estimate, runner
        from dengue_fast._runs.options import RunOptions
        from dengue_fast._tasks.sources import job_from

        began = time.perf_counter()
        options = RunOptions(**how, quiet_for=0)
        job = job_from(sweep, output)
        job.ensemble.check()
        if dry_run or output is None:
            click.echo(estimate.describe(job, output, options))
            return
        tally = runner.to_file(job, output, options)
        if tally is not None:
            headline, advice = job.summary(tally)
            click.echo("\n".join([f"{headline}.", *advice]))
        size = runner.size_text(job.bytes if output.is_dir() else output.stat().st_size)
        click.echo(f"Wrote {output} ({size}) in {time.perf_counter() - began:.1f} s.")

    interruptible(work, "" if dry_run else "The same command resumes the run.")
