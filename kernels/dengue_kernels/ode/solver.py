"""What a user asks of the integration."""

from dataclasses import dataclass

RTOL = 1e-6
LOCAL_SHARE = 0.1  # Of rtol, for each adaptive step.
LEAST_TOLERANCE = 1e-15
# What users call each method, and its name in `integrator.METHODS`.
STEPPERS = {"auto": "auto", "fixed": "dormand_prince", "adaptive": "dormand_prince", "stiff": "rodas4"}


@dataclass(frozen=True)
class Solver:
    """None is a setting that was not given."""

    method: str = "auto"  # One of STEPPERS.
    dt: float | None = None
    rtol: float | None = None
    atol: float | None = None
    max_steps: float | None = None

    @property
    def adaptive(self) -> bool:
        return self.dt is None if self.method == "auto" else self.method != "fixed"

    @property
    def given_step(self) -> bool:
        return self.dt is not None and not self.adaptive

    @property
    def stepper(self) -> str:
        """As `integrator.Control.method`."""
        return STEPPERS[self.method]

    @property
    def local_tolerance(self) -> float:
        return max(LOCAL_SHARE * (self.rtol or RTOL), LEAST_TOLERANCE)

    @property
    def floor(self) -> float:
        """Below this, errors count as absolute."""
        return (self.atol or 0.0) / (self.rtol or RTOL)
