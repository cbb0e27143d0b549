"""The keys of a sweep file."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from dengue_fast._files.schema import Section
from dengue_fast._model.keys import Moment, Names, Positive, SeriesKeys
from dengue_kernels.ode.solver import STEPPERS


def _whole(value: Any) -> Any:
    """Let a float such as 1e6 stand for a whole number."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _as_text(value: Any) -> Any:
    """Turn whole numbers in a list into text, since a scenario may be headed by a year."""
    return [str(item) if type(item) is int else item for item in value] if isinstance(value, list) else value


_Count = Annotated[int, Field(ge=1, le=10**15), BeforeValidator(_whole)]
_Capacity = Annotated[int, Field(ge=1, le=1000)]

MOST_STEPS = 10**9


class Sampling(Section):
    """The table [sampling]."""

    samples: _Count | None = None
    draws: _Count | None = None
    method: Literal["sobol", "lhs", "random"] = "sobol"
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0


class SolverKeys(Section):
    """The table [solver]."""

    method: Literal[*STEPPERS] = "auto"  # type: ignore[valid-type]
    t_end: Positive | None = None
    dt: Positive | None = None
    rtol: Annotated[float, Field(ge=1e-14, le=0.1)] | None = None
    atol: Annotated[float, Field(ge=0)] = 0.0  # `model_fields_set` tells a given 0 from none.
    max_steps: Annotated[int, Field(ge=1, le=MOST_STEPS), BeforeValidator(_whole)] | None = None


class Output(Section):
    """The table [output]."""

    times: Any = None
    variables: Names | None = None
    summaries: Names = []
    per_interval: Names = []
    critical: str | None = None
    prove: bool = False
    max_equilibria: _Capacity = 8
    max_attractors: _Capacity = 8
    max_bifurcations: _Capacity | None = None
    max_branches: _Capacity | None = None
    branch_steps: Annotated[int, Field(ge=20, le=10**4)] | None = None


class Lyapunov(Section):
    """The table [lyapunov]."""

    function: str


class ContinuationKeys(Section):
    """The table [continuation]. A value may be an expression of numbers, such as "1/365"."""

    along: str
    between: list[Any]
    at: list[Any] = []
    cycles: bool = True
    doublings: Annotated[int, Field(ge=0, le=8)] = 2
    checks: Annotated[int, Field(ge=6, le=1000)] = 12
    starts: Annotated[int, Field(ge=1, le=10**5)] | None = None


class Sweep(Section):
    """A whole sweep file."""

    task: Literal["simulate", "equilibria", "basins", "stability", "bifurcations"]
    model: str
    preset: str | None = None
    start: Literal["model", "disease_free", "region"] | None = None
    start_date: Moment | None = None
    table: str | None = None
    table_columns: Annotated[Names, BeforeValidator(_as_text)] | None = None
    parameters: dict[str, Any] = {}
    initial: dict[str, Any] = {}
    series: dict[str, SeriesKeys] = {}
    sampling: Sampling = Field(default_factory=Sampling)
    solver: SolverKeys = Field(default_factory=SolverKeys)
    output: Output = Field(default_factory=Output)
    lyapunov: Lyapunov | None = None
    continuation: ContinuationKeys | None = None

    @property
    def start_rule(self) -> str:
        """Where the states that the sweep does not set start: "model", "disease_free" or "region"."""
        return self.start or ("region" if self.task == "stability" else "model")

    @property
    def has_many_starts(self) -> bool:
        """Whether each parameter point gets the whole sample of starts."""
        return self.task in ("basins", "stability")
