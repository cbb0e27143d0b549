"""dengue-fast import."""

from pathlib import Path

import click

from dengue_fast._cli.terminal import INFECTED, PATH, interruptible
from dengue_fast._errors import InputError


@click.command("import")
@click.argument("sbml", type=PATH)
@INFECTED
def import_sbml(sbml: Path, infected: str | None) -> None:
    """Print an SBML file as a model file."""

    def work() -> None:
        from dengue_fast._loading.loading import find_model

        if sbml.suffix.lower() in (".csv", ".xlsx", ".zip", ".omex"):
            raise InputError(
                f"{sbml} is not an SBML file. Give the model's .xml file, unpacked if it is in an archive."
            )
        model = find_model(sbml, infected=infected)
        click.echo(model.text.encode(), nl=False)  # As bytes: TOML is UTF-8, whatever the terminal's encoding.
        for warning in model.warnings:
            click.echo(f"Warning: {warning}", err=True)
        for note in model.infection_notes:
            click.echo(f"Note: {note}", err=True)

    interruptible(work)
