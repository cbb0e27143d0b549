"""dengue-fast analyze."""

from typing import Any

import click

from dengue_fast._cli.terminal import INFECTED, PATH, interruptible, pairs
from dengue_fast._errors import InputError


@click.command()
@click.argument("model")
@click.option("--preset", help="One of the model's presets.")
@click.option(
    "--set", "settings", metavar="NAME=VALUE", multiple=True, help="Another value for a parameter or an initial state."
)
@click.option("--table", type=PATH, help="A table of parameter values: CSV or XLSX.")
@click.option("--table-column", "column", metavar="NAME", help="Which of the table's scenarios to take.")
@INFECTED
@click.option(
    "--threshold",
    metavar="PARAMETER",
    help="Find where this parameter makes R0 = 1, and where an established infection ends.",
)
@click.option("--formulas", is_flag=True, help="Give the disease-free state, F, V and R0 in closed form.")
@click.option("--check-R0", "--check-r0", "check_R0", metavar="EXPRESSION", help="Compare a formula with R0.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def analyze(
    model: str, settings: tuple[str, ...], column: str | None, infected: str | None, as_json: bool, **others: Any
) -> None:
    """Report R0, its sensitivity indices, and every equilibrium.

    MODEL is a built-in name, a model file or an SBML file.
    """
    if column is not None and others["table"] is None:
        raise InputError("--table-column picks from a table, but there is none. Add --table FILE.")

    def work() -> None:
        from dengue_fast import analyze, load_model

        values = pairs(settings, "--set")
        columns = None if column is None else [column]
        report = analyze(load_model(model, infected=infected), parameters=values, table_columns=columns, **others)
        if not as_json:
            click.echo(repr(report))
            return
        click.echo(report.to_json())
        for note in report.notes:
            click.echo(f"Note: {note}", err=True)

    interruptible(work)
