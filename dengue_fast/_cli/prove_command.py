"""dengue-fast prove."""

from pathlib import Path

import click

from dengue_fast._cli.terminal import INFECTED, PATH, interruptible, pairs
from dengue_fast._errors import InputError, shown

_REFUSED = 1  # The exit status of a check that fails.


@click.command()
@click.argument("model", required=False)
@click.option("--preset", help="One of the model's presets.")
@click.option("--set", "settings", metavar="NAME=VALUE", multiple=True, help="Another value for a parameter.")
@click.option(
    "--range", "ranges", metavar="NAME=LOW:HIGH", multiple=True, help="Prove extinction for all these values."
)
@INFECTED
@click.option("--effort", type=float, metavar="SECONDS", help="About how long the search may take. [default: 45]")
@click.option("-o", "--output", type=PATH, metavar="PROOF.json", help="Write the proof file, if there is a proof.")
@click.option("--check", type=PATH, metavar="PROOF.json", help="Check a proof file. Exits with 1 if it is refused.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@click.option("--latex", "as_latex", is_flag=True, help="Print the theorem and its proof as LaTeX.")
def prove(
    model: str | None,
    preset: str | None,
    settings: tuple[str, ...],
    ranges: tuple[str, ...],
    infected: str | None,
    effort: float | None,
    output: Path | None,
    check: Path | None,
    as_json: bool,
    as_latex: bool,
) -> None:
    """Prove that the infection dies out, or that one endemic equilibrium attracts.

    MODEL is a built-in name, a model file or an SBML file. The exit status is 0 whether or not a proof is found.
    """
    if as_json and as_latex:
        raise InputError("--json and --latex exclude each other. Keep one: the JSON holds the LaTeX too.")
    if check is None and model is None:
        raise InputError("There is nothing to prove. Give a MODEL, or --check PROOF.json.")
    if check is not None and any(
        given not in (None, ()) for given in (model, preset, settings, ranges, infected, effort, output)
    ):
        raise InputError("--check takes the model and its values from the proof file. Give it alone, or with --json.")
    is_refused = False

    def work() -> None:
        nonlocal is_refused
        import dengue_fast

        if check is not None:
            proof = dengue_fast.check_proof(check)
            is_refused = proof.claim is None
            if not (is_refused or as_json or as_latex):
                click.echo(f"The certificate in {check} holds. It proves the following.\n")
        else:
            assert model is not None
            loaded, limit = (
                dengue_fast.load_model(model, infected=infected),
                {} if effort is None else {"effort": effort},
            )
            proof = dengue_fast.prove(loaded, preset, pairs(settings, "--set"), _ranges(ranges), **limit)
        if output is not None and proof.claim is not None:
            proof.save(output)
        click.echo(proof.to_json() if as_json else proof.latex if as_latex and proof.latex else repr(proof))
        if output is not None:
            click.echo(
                f"Wrote {output}." if proof.claim else f"There is no proof, so {output} was not written.", err=True
            )

    interruptible(work)
    if is_refused:
        raise click.exceptions.Exit(_REFUSED)


def _ranges(items: tuple[str, ...]) -> dict[str, list[str]]:
    ranges = {}
    for name, text in pairs(items, "--range").items():
        ranges[name] = [end.strip() for end in text.split(":")]
        if len(ranges[name]) != 2 or not all(ranges[name]):
            raise InputError(f"--range cannot be {shown(f'{name}={text}')}. Write --range NAME=LOW:HIGH.")
    return ranges
