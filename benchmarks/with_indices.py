"""Whether published models that are written with indices run as fast as their written-out files."""

import functools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import dengue_fast
from benchmarks.stopwatch import Row, Session

_GALLERY = Path(__file__).parent / "gallery"
# For each model: the parameter that is drawn, its range, and the time for which each member is followed.
_SWEEPS = {
    "bianco2009": ("beta", [150, 250], 20),
    "wearing2006": ("alpha", [60, 80], 10),
    "cosner2009": ("scale", [1, 3], 1000),
}


def with_indices(session: Session) -> Iterator[Row]:
    """Time warm sweeps of the same members, with the same tolerance, in both forms."""
    for model, (name, limits, t_end) in list(_SWEEPS.items())[: session.size(len(_SWEEPS), 1)]:
        keys: dict[str, Any] = {"parameters": {name: {"uniform": limits}}, "samples": session.size(4096, 8)}
        keys |= {"t_end": t_end, "times": "final", "workers": 1, "progress": False}
        sides = {
            side: functools.partial(dengue_fast.simulate, folder / f"{model}.toml", **keys)
            for side, folder in {"indexed": _GALLERY / "indexed", "written out": _GALLERY}.items()
        }
        session.race(sides, 1)  # This compiles them.
        seconds = session.race(sides)
        ratio = seconds["written out"] / seconds["indexed"]
        yield Row("with indices", model, "speed / that of the written-out file", ratio, at_least=1)
