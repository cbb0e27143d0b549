"""The formulas as a report holds them. They are kept apart from the algebra, since SymPy is slow to import."""

from dataclasses import dataclass

from dengue_fast._equilibria.keyed import KeyedFields
from dengue_fast._model.spec import ModelSpec


@dataclass(frozen=True)
class Strain(KeyedFields):
    """The reproduction number of one set of states that infect one another."""

    states: list[str]  # Those that its new infections enter.
    R0: str
    R0_squared: str | None


@dataclass(frozen=True)
class Formulas(KeyedFields):
    """The closed forms of a model. Each is an expression of parameters alone, or None where there is none."""

    R0: str | None
    R0_latex: str | None
    R0_squared: str | None  # Only where R0 is a square root.
    strains: list[Strain]  # Empty unless there are several.
    disease_free: dict[str, str | None]
    infected: list[str]  # The rows and columns of F and V.
    F: list[list[str]]
    V: list[list[str]]
    text: str  # All of them for reading, with repeated sums named,
    latex: str  # and the same typeset.

    @staticmethod
    def none(model: ModelSpec) -> "Formulas":
        """Return the record for a model of which no formula could be derived."""
        return Formulas(None, None, None, [], dict.fromkeys(model.states), list(model.infection), [], [], "", "")


@dataclass(frozen=True)
class R0Check(KeyedFields):
    """How a claimed formula compares with the numerical R0."""

    agrees: str  # R0, R0_squared or neither.
    points: int  # How many were compared.
    point: dict[str, float]  # Where the formula is farthest from the nearer of R0 and its square,
    formula: float  # its value there,
    R0: float  # and ours.
    same_threshold: bool | None  # Whether they cross 1 together; None if R0 = 1 was not reached.
    relation: str | None  # The formula in terms of R0, where it is off by a product of parameters.
