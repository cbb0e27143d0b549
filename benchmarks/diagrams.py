"""Bifurcation diagrams: an ensemble of them beside a SciPy loop, and single ones beside the times of AUTO-07p."""

import functools
import json
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

import dengue_fast
from benchmarks.peers import continuation
from benchmarks.stopwatch import Row, Session

_GALLERY = Path(__file__).parent / "gallery"
_VACCINE, _LOW, _HIGH = "therapeutic_vaccine", 0.05, 0.15
_DRAWS = {"delta_H": [0.2, 2], "theta": [0.6, 1], "mu_V": [0.05, 0.07], "tau_H": [0.1, 0.2]}
_QUIETLY: dict[str, Any] = {"workers": 1, "progress": False}


def diagram_ensemble(session: Session) -> Iterator[Row]:
    count, some = session.size(1024, 4), session.size(128, 2)
    draws: dict[str, Any] = {name: {"uniform": bounds} for name, bounds in _DRAWS.items()}
    keys: dict[str, Any] = {"preset": "bistable", "samples": count, **_QUIETLY}
    ours = functools.partial(
        dengue_fast.bifurcations, _VACCINE, along="C_HV", between=(_LOW, _HIGH), parameters=draws, **keys
    )
    values = ours(cycles=False).bifurcation_value.to_numpy()

    starts = dengue_fast.equilibria(_VACCINE, parameters=draws | {"C_HV": _HIGH}, **keys)
    model = dengue_fast.load_model(_VACCINE)
    states = np.stack([starts[f"equilibrium_{state}"].to_numpy() for state in model.states], axis=-1)
    fixed = dengue_fast.analyze(_VACCINE, preset="bistable").parameters
    parameters = np.column_stack(
        [starts[name] if name in draws else np.full(count, fixed[name]) for name in continuation.PARAMETERS]
    )
    last = starts.equilibrium_kind.notnull().sum("equilibrium").to_numpy() - 1
    endemic = np.where(last[:, None] > 0, states[np.arange(count), last], np.nan)

    def loop(compiled: bool) -> list[list[float]]:
        return [
            continuation.diagram(parameters[k], _LOW, _HIGH, states[k, 0], endemic[k], compiled) for k in range(some)
        ]

    agree = [
        len(theirs) == np.isfinite(own).sum() and np.allclose(theirs, own[: len(theirs)], rtol=1e-6)
        for own, theirs in zip(values, loop(compiled=not session.quick))
    ]
    sides: dict[str, Callable[[], object]] = {
        "ours": functools.partial(ours, cycles=False),
        "SciPy": functools.partial(loop, False),
    }
    if not session.quick:
        sides["SciPy with Numba"] = functools.partial(loop, True)
    rates = {side: (count if side == "ours" else some) / seconds for side, seconds in session.race(sides).items()}
    work = "diagrams of equilibria"
    yield Row(work, _VACCINE, "share on which SciPy agrees to 1e-6", float(np.mean(agree)))
    for side, rate in rates.items():
        yield Row(work, _VACCINE, f"a second: {side}", rate)
    for side in list(rates)[1:]:
        yield Row(work, _VACCINE, f"ours / {side}", rates["ours"] / rates[side], at_least=5)
    if not session.quick:
        seconds = session.race({"checked": ours}, 1)["checked"]
        yield Row(work, _VACCINE, "a second: ours, with the search for cycles", count / seconds)


def single_diagrams(session: Session) -> Iterator[Row]:
    """AUTO's times are from another machine, for which it was given its starts and constants."""
    cases = [case for case in json.loads((_GALLERY / "bifurcations.json").read_text()) if len(case["vary"]) == 1]
    for case in cases[: session.size(len(cases), 1)]:
        ((along, between),), name = case["vary"].items(), case["model"]
        model = _GALLERY / f"{name}.toml" if name != _VACCINE else name
        run = functools.partial(
            dengue_fast.bifurcations, model, preset=case.get("preset"), along=along, between=between, **_QUIETLY
        )
        result = run()
        kinds, values = result.bifurcation_kind.to_numpy(), result.bifurcation_value.to_numpy()
        names = result.bifurcation_kind.attrs["flag_meanings"].split()
        errors = [
            abs(values[kinds == names.index(point["kind"])] / point["value"] - 1).min(initial=1.0)
            for point in case["points"]
        ]
        yield Row("one diagram", name, "greatest relative error of AUTO's points", max(*errors, 1e-16), at_most=1e-4)
        seconds = session.race({"ours": run})["ours"]
        yield Row("one diagram", name, "seconds", seconds)
        yield Row(
            "one diagram", name, f"time / AUTO's {case['auto_seconds']} s", seconds / case["auto_seconds"], at_most=10
        )
