"""What a user asks of the integration."""

from dataclasses import dataclass

RTOL = 1e-6  # The default.
LOCAL_SHARE = 0.1  # Each adaptive step is held to this share of rtol,
LEAST_TOLERANCE = 1e-15  # but never to less than this.
# What users call each method, and its name in `integrator.METHODS`.
STEPPERS = {"auto": "auto", "fixed": "dormand_prince", "adaptive": "dormand_prince", "stiff": "rodas4"}


@dataclass(frozen=True)
class Solver:
    """The settings under [solver]. None stands for one that was not given."""

    method: str = "auto"  # One of STEPPERS.
    dt: float | None = None
    rtol: float | None = None
    atol: float | None = None
    max_steps: float | None = None

    @property
    def adaptive(self) -> bool:
        """Whether steps are under step control. Then `dt` is only the first of them."""
        return self.dt is None if self.method == "auto" else self.method != "fixed"

    @property
    def given_step(self) -> bool:
        """Whether every step has the length `dt`."""
        return self.dt is not None and not self.adaptive

    @property
    def stepper(self) -> str:
        """The method's name as `integrator.Control` takes it."""
        return STEPPERS[self.method]

    @property
    def local_tolerance(self) -> float:
        """The relative error that one adaptive step may make."""
        return max(LOCAL_SHARE * (self.rtol or RTOL), LEAST_TOLERANCE)

    @property
    def floor(self) -> float:
        """The size of a state below which its errors count as absolute."""
        return (self.atol or 0.0) / (self.rtol or RTOL)
