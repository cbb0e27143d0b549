"""The dengue-fast command. Each subcommand imports what it needs, so that --help is quick."""

import contextlib
import io
import os
import signal
import sys
import threading
import time
import tomllib
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from pathlib import Path
from typing import Any, NoReturn

import click

from dengue_fast import __version__
from dengue_fast._bundled import MODELS, SWEEPS
from dengue_fast._errors import InputError, RunError, shown, suggest

_PATH = click.Path(path_type=Path)
_COUNT = click.IntRange(min=1)


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="backslashreplace")
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            raise
        except (InputError, RunError, OSError) as error:
            click.echo(f"Error: {error}", err=True)
            ctx.exit(2 if isinstance(error, InputError) else 1)
        except MemoryError:
            click.echo("Error: out of memory. Lower --chunk-size or --workers; the same command resumes.", err=True)
            ctx.exit(1)


@contextlib.contextmanager
def _signals(handler: Callable[..., None]) -> Iterator[None]:
    in_main = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, handler) for number in (signal.SIGINT, signal.SIGTERM) if in_main}
    try:
        yield
    finally:
        for number, old in before.items():
            signal.signal(number, old)


def _interruptible(work: Callable[[], None], farewell: str = "") -> None:
    """Work in another thread, since the compiler is deaf to signals. Files are whole at every moment, so just leave."""

    def leave(*_: Any) -> NoReturn:
        with contextlib.suppress(OSError):
            os.write(2, f"\nInterrupted. {farewell}\n".encode())
        os._exit(130)

    def attempt() -> None:
        try:
            work()
            outcome.set_result(None)
        except BaseException as error:
            outcome.set_exception(error)

    outcome: Future[None] = Future()
    with _signals(leave):
        (thread := threading.Thread(target=attempt, daemon=True)).start()
        while thread.is_alive():
            thread.join(0.1)
    outcome.result()


def _pairs(items: tuple[str, ...], option: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for item in items:
        name, sign, value = (part.strip() for part in item.partition("="))
        if not (name and sign and value):
            raise InputError(f"{option} cannot be {shown(item)}. Write {option} NAME=VALUE.")
        if pairs.setdefault(name, value) != value:
            raise InputError(f"{option} gives {name} twice. Keep one.")
    return pairs


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="dengue-fast")
def main() -> None:
    """Ensemble simulation, basins of attraction and global-stability sweeps for compartmental models.

    \b
    To begin:
      dengue-fast example basin_map > sweep.toml
      dengue-fast run sweep.toml -o out.nc
      dengue-fast plot out.nc -o out.png
    """


@main.command()
@click.argument("sweep", type=_PATH)
@click.option("-o", "--output", type=_PATH, help="The netCDF file to write.")
@click.option("--workers", type=_COUNT, help="Local threads. [default: all cores]")
@click.option("--chunk-size", type=_COUNT, help="Members in each task. It never changes a result.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler.")
@click.option("--scheduler-file", type=_PATH, help="Run on the Dask scheduler that wrote this file.")
@click.option("--overwrite", is_flag=True, help="Replace an existing result, or an unfinished run of another sweep.")
@click.option("--dry-run", is_flag=True, help="Check the sweep, and report its size and time.")
def run(sweep: Path, output: Path | None, dry_run: bool, **how: Any) -> None:
    """Run a sweep file, or make a result again. The same command resumes an unfinished run."""
    if output is None and not dry_run:
        raise InputError("There is no output. Add -o OUT.nc, or --dry-run.")

    def work() -> None:
        from dengue_fast._execution import estimate, runner
        from dengue_fast._running import job_from

        began, options = time.perf_counter(), runner.Options(**how, quiet_for=0)
        job = job_from(sweep, output)
        job.ensemble.check()
        if dry_run or output is None:
            click.echo(estimate.describe(job, output, options))
            return
        if tally := runner.to_file(job, output, options):
            headline, advice = job.summary(tally)
            click.echo("\n".join([f"{headline}.", *advice]))
        click.echo(
            f"Wrote {output} ({runner.size_text(output.stat().st_size)}) in {time.perf_counter() - began:.1f} s."
        )

    _interruptible(work, "" if dry_run else "The same command resumes the run.")


@main.command()
@click.argument("model")
@click.option("--preset", help="One of the model's presets.")
@click.option(
    "--set", "settings", metavar="NAME=VALUE", multiple=True, help="Another value for a parameter or an initial state."
)
@click.option("--threshold", metavar="PARAMETER", help="Find where this parameter makes R0 = 1, and the fold.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def analyze(model: str, preset: str | None, settings: tuple[str, ...], threshold: str | None, as_json: bool) -> None:
    """Report R0, its sensitivity indices, and every equilibrium."""

    def work() -> None:
        from dengue_fast import analyze

        report = analyze(model, preset, _pairs(settings, "--set"), threshold)
        click.echo(report.to_json() if as_json else repr(report))
        for note in report.notes if as_json else []:
            click.echo(f"Note: {note}", err=True)

    _interruptible(work)


@main.command()
@click.argument("result", type=_PATH)
@click.option("-o", "--output", type=_PATH, required=True, help="The figure to write: PNG, SVG or PDF.")
@click.option("--kind", help="Which figure to draw. [default: the one that suits the result]")
@click.option("--variable", "variables", metavar="NAME", multiple=True, help="What to show.")
@click.option("--select", metavar="DIMENSION=VALUE", multiple=True, help="Fix a dimension at the nearest value.")
def plot(result: Path, output: Path, kind: str | None, variables: tuple[str, ...], select: tuple[str, ...]) -> None:
    """Draw the figure that suits a result."""

    def work() -> None:
        from dengue_fast._plots.figure import save_figure

        save_figure(result, output, kind, list(variables), _pairs(select, "--select"))
        click.echo(f"Wrote {output}.")

    _interruptible(work)


def _show(files: Mapping[str, Path], name: str | None, describe: Callable[[str], str]) -> None:
    if name is None:
        for each, path in files.items():
            click.echo(f"{each:<22}{describe(path.read_text('utf-8'))}")
    elif name in files:
        click.echo(files[name].read_bytes(), nl=False)
    else:
        raise InputError(f"There is no {shown(name)} among them. {suggest(name, files)}")


@main.command()
@click.argument("name", required=False)
def models(name: str | None) -> None:
    """List the built-in models, or print one's file."""
    _show(MODELS, name, lambda text: tomllib.loads(text)["description"])


@main.command()
@click.argument("name", required=False)
def example(name: str | None) -> None:
    """List the bundled sweeps, or print one."""
    _show(SWEEPS, name, lambda text: text.splitlines()[0].lstrip("# "))
