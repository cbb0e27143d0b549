"""Write the table, the JSON file and the work-precision plot."""

import dataclasses
import importlib.metadata
import json
import os
import platform
from pathlib import Path

from matplotlib.figure import Figure
from tabulate import tabulate

from benchmarks.stopwatch import Row, Session
from dengue_kernels.vector.machine import CPU_NAME, WIDTH

_PACKAGES = ("dengue-fast", "numba", "llvmlite", "numpy", "scipy", "dask", "xarray", "heyoka", "diffrax", "jax")
_COLOURS = ("#0072B2", "#56B4E9", "#332288", "#E69F00", "#CC79A7", "#000000", "#009E73", "#D55E00")


def machine() -> dict[str, str]:
    installed = {each.name.lower().replace("_", "-"): each.version for each in importlib.metadata.distributions()}
    about = {"processor": f"{CPU_NAME}, {os.cpu_count()} cores, {WIDTH} lanes", "python": platform.python_version()}
    return about | {name: installed.get(name, "not installed") for name in _PACKAGES}


def shown(row: Row) -> list[str]:
    return [
        row.work,
        row.model,
        row.measure,
        f"{row.value:,.0f}" if row.value >= 100 else f"{row.value:.3g}",
        row.target,
    ]


def write(folder: Path, session: Session, rows: list[Row]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    about = machine()
    heading = "; ".join(f"{name} {value}" for name, value in about.items())
    table = tabulate(map(shown, rows), ["Work", "Model", "Measure", "Value", "Target"], "github", disable_numparse=True)
    warning = "Quick mode: these numbers mean nothing.\n\n" * session.quick
    (folder / "results.md").write_text(f"{warning}{heading}\n\n{table}\n")
    data = {
        "machine": about,
        "quick": session.quick,
        "rows": list(map(dataclasses.asdict, rows)),
        "curves": session.curves,
    }
    (folder / "results.json").write_text(json.dumps(data, indent=1))
    if session.curves:
        _plot(session, about["processor"]).savefig(folder / "work_precision.png", dpi=110)


def _plot(session: Session, processor: str) -> Figure:
    figure = Figure(figsize=(3.2 * len(session.curves) + 1.6, 4), layout="constrained")
    axes = figure.subplots(1, len(session.curves), sharey=True, squeeze=False)[0]
    for ax, (model, curves) in zip(axes, session.curves.items()):
        for (name, points), colour, marker in zip(curves.items(), _COLOURS, "os*^<vDP"):
            ax.loglog(*zip(*sorted(points)), marker=marker, markersize=4, color=colour, label=name)
        ax.set(title=model, xlabel="largest |y − exact| / (1 + |exact|)")
        ax.grid(alpha=0.3)
    axes[0].set_ylabel("members a second")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center")
    figure.suptitle(f"365 days, final states, one core ({processor})")
    return figure
