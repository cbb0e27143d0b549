"""dengue-fast plot."""

from pathlib import Path

import click

from dengue_fast._cli.terminal import PATH, interruptible, pairs


@click.command()
@click.argument("result", type=PATH)
@click.option("-o", "--output", type=PATH, required=True, help="The figure to write: PNG, SVG or PDF.")
@click.option("--kind", help="Which figure to draw. [default: the one that suits the result]")
@click.option("--variable", "variables", metavar="NAME", multiple=True, help="What to show.")
@click.option("--select", metavar="DIMENSION=VALUE", multiple=True, help="Fix a dimension at the nearest value.")
def plot(result: Path, output: Path, kind: str | None, variables: tuple[str, ...], select: tuple[str, ...]) -> None:
    """Draw the figure that suits a result."""

    def work() -> None:
        from dengue_fast._plots.figure import save_figure

        save_figure(result, output, kind, list(variables), pairs(select, "--select"))
        click.echo(f"Wrote {output}.")

    interruptible(work)
