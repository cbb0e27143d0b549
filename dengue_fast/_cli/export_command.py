"""dengue-fast export."""

import os
from pathlib import Path

import click

from dengue_fast._cli.terminal import PATH, interruptible
from dengue_fast._errors import InputError, RunError


@click.command()
@click.argument("result", type=PATH)
@click.option("-o", "--output", type=PATH, required=True, help="The CSV file to write.")
@click.option(
    "--variable",
    "variables",
    metavar="NAME",
    multiple=True,
    help="Write only this variable, beside the inputs. It may be repeated. [default: all that fit the rows]",
)
@click.option("--overwrite", is_flag=True, help="Replace an existing file.")
def export(result: Path, output: Path, variables: tuple[str, ...], overwrite: bool) -> None:
    """Write a stored result as a tidy CSV table."""

    def work() -> None:
        from dengue_fast._files.paths import refuse_to_overwrite
        from dengue_fast._results.opening import open_result
        from dengue_fast._runs import runner
        from dengue_fast._runs.options import RunOptions
        from dengue_fast._storage import archive, csv_writing, formats

        if not formats.names_csv(output):
            raise InputError(f"export writes CSV tables, and the output is {output}. Give a name that ends in .csv.")
        refuse_to_overwrite(output, [result])
        runner.check_output(output, RunOptions())
        if os.path.exists(output) and not overwrite:
            raise InputError(f"{output} exists. Choose another output, or replace it with --overwrite.")
        with open_result(result) as dataset:
            if "unfinished" in dataset.attrs:
                click.echo(f"Warning: only {dataset.attrs['unfinished']}. The others have empty cells.", err=True)
            try:
                with archive.replacing(output, output.parent) as file:
                    csv_writing.write(dataset, file, variables)
            except OSError as error:
                raise RunError(f"Cannot write {output}: {error.strerror or error}.") from None
        click.echo(f"Wrote {output} ({runner.size_text(output.stat().st_size)}).")

    interruptible(work)
