"""The keys of a sweep file."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from dengue_fast._ensemble.entries import constant
from dengue_fast._errors import InputError
from dengue_fast._files.schema import Section


def _number(value: Any) -> Any:
    try:
        return constant(value, "") if isinstance(value, str) else value
    except InputError:
        raise ValueError("Give a number") from None


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


_Positive = Annotated[float, Field(gt=0), BeforeValidator(_number)]
_Count = Annotated[int, Field(ge=1, le=10**15), BeforeValidator(_whole)]
_Capacity = Annotated[int, Field(ge=1, le=1000)]
_Names = Annotated[list[str], BeforeValidator(_listed)]

MOST_STEPS = 10**9


class Sampling(Section):
    samples: _Count | None = None
    draws: _Count | None = None
    method: Literal["sobol", "lhs", "random"] = "sobol"
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0


class SolverKeys(Section):
    method: Literal["fixed", "adaptive"] = "fixed"
    t_end: _Positive | None = None
    dt: _Positive | None = None
    rtol: Annotated[float, Field(ge=1e-14, le=0.1)] | None = None
    atol: Annotated[float, Field(ge=0)] = 0.0
    max_steps: Annotated[int, Field(ge=1, le=MOST_STEPS), BeforeValidator(_whole)] | None = None


class Output(Section):
    times: Any = None
    variables: _Names | None = None
    summaries: _Names = []
    critical: str | None = None
    max_equilibria: _Capacity = 8
    max_attractors: _Capacity = 8


class Lyapunov(Section):
    function: str


class Sweep(Section):
    task: Literal["simulate", "equilibria", "basins", "stability"]
    model: str
    preset: str | None = None
    start: Literal["model", "disease_free", "region"] | None = None
    table: str | None = None
    parameters: dict[str, Any] = {}
    initial: dict[str, Any] = {}
    sampling: Sampling = Field(default_factory=Sampling)
    solver: SolverKeys = Field(default_factory=SolverKeys)
    output: Output = Field(default_factory=Output)
    lyapunov: Lyapunov | None = None

    @property
    def has_many_starts(self) -> bool:
        """Whether each parameter point gets the whole sample of starts."""
        return self.task in ("basins", "stability")
