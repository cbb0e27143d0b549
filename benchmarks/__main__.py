"""Run the benchmarks."""

import contextlib
import logging
from pathlib import Path

import click

from benchmarks import (
    commands,
    diagrams,
    end_states,
    epidemics,
    execution,
    fitting,
    kernels,
    large_models,
    many_events,
    proofs,
    published,
    report,
    seasons,
    with_indices,
)
from benchmarks.stopwatch import Session, on_cores

_ONE_CORE = (
    published.one_strain,
    published.serotypes_and_seasons,
    published.agreement,
    kernels.right_hand_sides,
    kernels.steps,
    kernels.dying_out,
    epidemics.whole_runs,
    end_states.equilibria,
    end_states.basin_map,
    seasons.daily_series,
    many_events.many_events,
    fitting.fitting,
    fitting.one_simulate,
    with_indices.with_indices,
    diagrams.diagram_ensemble,
    diagrams.single_diagrams,
    proofs.proofs,
    execution.start_up,
)
_PARTS = {
    part.__name__: part
    for part in (
        *_ONE_CORE,
        end_states.duffing,
        commands.first_answers,
        large_models.large_models,
        commands.warm_runs,
        execution.overheads,
        execution.memory,
        execution.cluster,
        execution.client_memory,
    )
}


@click.command()
@click.option("--quick", is_flag=True, help="Tiny sizes and one model, to check that the suite works.")
@click.option("--only", type=click.Choice(list(_PARTS)), multiple=True, help="Run just these parts.")
@click.option("--out", type=click.Path(path_type=Path), default="benchmark-results", show_default=True)
@click.option("--pybasin-python", metavar="PATH", help="A Python 3.12 or later that has pybasin.")
@click.option("--against", metavar="COMMIT", help="Also time whole commands and calls at this commit, and compare.")
def main(quick: bool, only: tuple[str, ...], out: Path, pybasin_python: str | None, against: str | None) -> None:
    """Time dengue-fast beside the peers that are installed. Use an idle machine with 64 GB of free disk."""
    logging.getLogger("dengue_fast").setLevel(logging.ERROR)
    session, rows = Session(quick, pybasin_python, against), []
    for name in only or _PARTS:
        with on_cores(1) if _PARTS[name] in _ONE_CORE else contextlib.nullcontext():
            for row in _PARTS[name](session):
                click.echo(" | ".join(report.shown(row)))
                rows.append(row)
        report.write(out, session, rows)
    click.echo(f"Wrote {out}.")


if __name__ == "__main__":
    main()
