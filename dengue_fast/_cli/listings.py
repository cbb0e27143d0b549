"""dengue-fast models, and dengue-fast example."""

import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path

import click

from dengue_fast._bundled import MODELS, SWEEPS
from dengue_fast._errors import InputError, shown, suggest


def _show(files: Mapping[str, Path], name: str | None, describe: Callable[[str], str]) -> None:
    """Print the file with this name, or without a name list all files, each with what `describe` makes of its text."""
    if name is None:
        for each, path in files.items():
            click.echo(f"{each:<22}{describe(path.read_text('utf-8'))}")
    elif name in files:
        click.echo(files[name].read_bytes(), nl=False)
    else:
        raise InputError(f"There is no {shown(name)} among them. {suggest(name, files)}")


@click.command()
@click.argument("name", required=False)
def models(name: str | None) -> None:
    """List the built-in models, or print one's file."""
    _show(MODELS, name, lambda text: tomllib.loads(text)["description"])


@click.command()
@click.argument("name", required=False)
def example(name: str | None) -> None:
    """List the bundled sweeps, or print one."""
    _show(SWEEPS, name, lambda text: text.splitlines()[0].lstrip("# "))
