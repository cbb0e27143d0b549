"""dengue-fast analyze."""

import click

from dengue_fast._cli.terminal import INFECTED, interruptible, pairs


@click.command()
@click.argument("model")
@click.option("--preset", help="One of the model's presets.")
@click.option(
    "--set", "settings", metavar="NAME=VALUE", multiple=True, help="Another value for a parameter or an initial state."
)
@click.option("--threshold", metavar="PARAMETER", help="Find where this parameter makes R0 = 1, and the fold.")
@click.option("--formulas", is_flag=True, help="Give the disease-free state, F, V and R0 in closed form.")
@click.option("--check-R0", "--check-r0", "claimed", metavar="EXPRESSION", help="Compare a formula with R0.")
@INFECTED
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def analyze(
    model: str,
    preset: str | None,
    settings: tuple[str, ...],
    threshold: str | None,
    formulas: bool,
    claimed: str | None,
    infected: str | None,
    as_json: bool,
) -> None:
    """Report R0, its sensitivity indices, and every equilibrium."""

    def work() -> None:
        from dengue_fast import analyze, load_model

        loaded = load_model(model, infected=infected)
        report = analyze(loaded, preset, pairs(settings, "--set"), threshold, formulas=formulas, check_R0=claimed)
        click.echo(report.to_json() if as_json else repr(report))
        for note in report.notes if as_json else []:
            click.echo(f"Note: {note}", err=True)

    interruptible(work)
