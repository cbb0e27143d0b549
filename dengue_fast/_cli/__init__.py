"""The dengue-fast command. Each subcommand imports what it needs, so that --help is quick."""

import atexit
import gc
import io
import sys
from typing import Any

import click

from dengue_fast import __version__
from dengue_fast._cli import (
    analyze_command,
    export_command,
    import_command,
    listings,
    plot_command,
    prove_command,
    run_command,
)
from dengue_fast._errors import InputError, RunError

# Imports and compiling make a million objects that all stay. Looking through them for garbage, again and again and
# once more at the exit, would be a third of a short run.
_OBJECTS_BETWEEN_COLLECTIONS = 200_000


class _Commands(click.Group):
    """Runs a subcommand, and reports its errors without a traceback: with status 2 for bad input, and else 1."""

    def invoke(self, ctx: click.Context) -> Any:
        """Run the subcommand, and turn an expected error into one line and an exit code: 2 for bad input, else 1."""
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        atexit.register(gc.freeze)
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
            remedy = "Free some, or use a machine with more."
            if ctx.invoked_subcommand == "run":
                remedy = "Lower --chunk-size or --workers; the same command resumes."
            click.echo(f"Error: out of memory. {remedy}", err=True)
            ctx.exit(1)


@click.group(
    cls=_Commands,
    commands=[
        run_command.run,
        analyze_command.analyze,
        prove_command.prove,
        plot_command.plot,
        export_command.export,
        import_command.import_sbml,
        listings.models,
        listings.example,
    ],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, prog_name="dengue-fast")
def main() -> None:
    """Ensemble simulation, basins of attraction and global-stability sweeps for compartmental models.

    \b
    To begin:
      dengue-fast example basin_map > sweep.toml
      dengue-fast run sweep.toml -o out.nc
      dengue-fast plot out.nc -o out.png
    """
