"""The same members for us and for every peer."""

import functools
import tomllib
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

import dengue_fast
from dengue_fast._bundled import SWEEPS
from dengue_fast._loading.loading import find_model
from dengue_kernels.arrays import Array

T_END = 365.0
DAYS = np.arange(T_END + 1)
MODELS = ("therapeutic_vaccine", "preventive_vaccine", "treatment", "two_vectors")
# For the other three: a preset, and the parameters and starts that vary by half either way.
_VARIED = {
    "preventive_vaccine": ("endemic", "b upsilon omega psi gamma_h", "S_h I_h S_v I_v"),
    "treatment": (None, "B beta_mh eta_h delta_h mu_m", "S_h I_h S_m I_m"),
    "two_vectors": (None, "omega_a omega_b alpha_ha mu_va lambda_a", "S I_a I_b I_va"),
}


@dataclass(frozen=True, eq=False)
class Workload:
    model: str
    keys: dict[str, Any]  # Of a task function.

    @functools.cached_property
    def _spec(self) -> Any:
        return find_model(self.model).with_preset(self.keys.get("preset"))

    @property
    def states(self) -> tuple[str, ...]:
        return self._spec.states

    @property
    def varied(self) -> list[str]:
        return list(self.keys.get("parameters", {}))

    @property
    def fixed(self) -> dict[str, float]:
        return {name: value for name, value in self._spec.parameters.items() if name not in self.varied}

    @property
    def assignments(self) -> tuple[dict[str, str], list[str]]:
        """The definitions and right-hand sides as the file has them, which is valid Python and C."""
        file = tomllib.loads(self._spec.text)
        return file["definitions"], list(file["equations"].values())

    def function(self, sin: Any, result: str = "return [{list}]", *, inline: bool = True) -> Any:
        """rhs(t, y, p), whose last line `result` formats. Unless `inline`, p goes on with the fixed parameters."""
        definitions, equations = self.assignments
        lines = [f"{name} = y[{index}]" for index, name in enumerate(self.states)]
        lines += [f"{name} = p[{index}]" for index, name in enumerate([*self.varied, *([] if inline else self.fixed)])]
        lines += [f"{name} = {value}" for name, value in ((self.fixed if inline else {}) | definitions).items()]
        stores = "; ".join(f"out[{index}] = {text}" for index, text in enumerate(equations))
        lines.append(result.format(list=", ".join(equations), stores=stores))
        scope = {"sin": sin}
        exec("\n    ".join(["def rhs(t, y, p, out=None):", *lines]), scope)
        return scope["rhs"]

    def stacked(self, result: xr.Dataset) -> Array:
        """States with shape (members, n), or (members, times, n)."""
        members = result.status.size
        return np.stack(
            [result[s].to_numpy().reshape(members, *result[s].shape[result.status.ndim :]) for s in self.states], -1
        )

    def members(self, count: int | None) -> tuple[Array, Array]:
        """Starts (members, n) and varied parameters (members, k)."""
        result = dengue_fast.simulate(
            self.model, **self.keys, samples=count, times=[0], t_end=1e-9, dt=1, progress=False
        )
        values = np.array([result[name] for name in self.varied]).reshape(len(self.varied), result.status.size)
        return self.stacked(result)[:, 0].copy(), values.T.copy()


def from_example(name: str) -> Workload:
    sweep = tomllib.loads(SWEEPS[name].read_text())
    keys = {key: sweep[key] for key in ("preset", "start", "parameters", "initial") if key in sweep}
    return Workload(sweep["model"], keys | {"seed": sweep.get("sampling", {}).get("seed")})


@functools.cache
def outbreaks(model: str) -> Workload:
    """Year-long epidemics with varied parameters and starts: the example `outbreak`, or its like."""
    if model not in _VARIED:
        return from_example("outbreak")
    preset, parameters, states = _VARIED[model]
    spec = find_model(model).with_preset(preset)
    values = {**spec.parameters, **dict(zip(spec.states, spec.start(spec.parameters, 1)[:, 0].tolist()))}
    spread = [
        {name: {"uniform": [0.5 * values[name], 1.5 * values[name]]} for name in names.split()}
        for names in (parameters, states)
    ]
    return Workload(model, {"preset": preset, "parameters": spread[0], "initial": spread[1], "seed": 1})


def unforced(model: str) -> Workload:
    """The parameters of `outbreaks`, without seasons."""
    keys = outbreaks(model).keys
    parameters = {name: draw for name, draw in keys["parameters"].items() if name != "lambda_a"}
    return Workload(
        model, {"preset": "unforced" if model == "two_vectors" else keys.get("preset"), "parameters": parameters}
    )
