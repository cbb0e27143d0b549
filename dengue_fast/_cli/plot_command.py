"""dengue-fast plot."""

from pathlib import Path
from typing import Any

import click

from dengue_fast._cli.terminal import PATH, interruptible, pairs
from dengue_fast._errors import InputError, shown


@click.command()
@click.argument("result", type=PATH)
@click.option("-o", "--output", type=PATH, required=True, help="The figure to write: PNG, SVG, PDF or TIFF.")
@click.option("--kind", help="Which figure to draw. [default: the one that suits the result]")
@click.option("--variable", "variables", metavar="NAME", multiple=True, help="What to show: a name or an expression.")
@click.option("--select", metavar="DIMENSION=VALUE", multiple=True, help="Fix a dimension at the nearest value.")
@click.option("--levels", metavar="50,95", help="The percentages that bands hold, or the values of a map's contours.")
@click.option("--by", metavar="DIMENSION", multiple=True, help="Give each of its values a band; '' pools all members.")
@click.option("--curves", type=PATH, help="A result of 'bifurcations', to draw over a stability map.")
@click.option("--size", metavar="WIDTHxHEIGHT", help="In inches, or with cm or mm, as in 85x60mm. [default: 8x5]")
@click.option("--dpi", type=click.IntRange(min=20), help="Dots per inch. [default: 150 for PNG, and else 300]")
@click.option("--title", metavar="TEXT", help="The title; '' for none. [default: what the figure shows]")
@click.option("--no-notes", is_flag=True, help="Leave out the notes under the figure. They are still printed.")
def plot(
    result: Path,
    output: Path,
    kind: str | None,
    variables: tuple[str, ...],
    select: tuple[str, ...],
    levels: str | None,
    by: tuple[str, ...],
    curves: Path | None,
    size: str | None,
    dpi: int | None,
    title: str | None,
    no_notes: bool,
) -> None:
    """Draw the figure that suits a result."""
    options: dict[str, Any] = {}
    if levels is not None:
        options["levels"] = _listed_levels(levels)
    if by:
        options["by"] = [dim for dim in by if dim]

    def work() -> None:
        from dengue_fast._files.paths import refuse_to_overwrite
        from dengue_fast._plots.figure import save_figure
        from dengue_fast._plots.page import FigurePage, size_in_inches
        from dengue_fast._results.opening import open_result

        if curves is not None:
            refuse_to_overwrite(output, [curves])
            options["curves"] = open_result(curves)
        page = FigurePage(None if size is None else size_in_inches(size), dpi, title, has_notes=not no_notes)
        save_figure(result, output, kind, list(variables), pairs(select, "--select"), page, **options)
        click.echo(f"Wrote {output}.")

    interruptible(work)


def _listed_levels(text: str) -> list[float]:
    """Read numbers with commas or spaces between them. Each may end in a percent sign."""
    try:
        return [float(item.removesuffix("%")) for item in text.replace(",", " ").split()]
    except ValueError:
        raise InputError(f"--levels cannot be {shown(text)}. Give numbers with commas between, as in 50,95.") from None
