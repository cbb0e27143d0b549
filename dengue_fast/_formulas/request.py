"""Answer what `analyze` is asked about formulas: derive them, check a claimed one, or both."""

import functools
import math

from dengue_fast._formulas.checking import check, read_formula
from dengue_fast._formulas.results import Formulas, R0Check
from dengue_fast._formulas.sampling import sample_around
from dengue_fast._long_term.counters import counters
from dengue_fast._model.spec import ModelSpec

# R0 is computed with each parameter nudged in turn, and then at some hundred points.
_MOST_STATES = 200
_MOST_PARAMETERS = 1000


class FormulaRequest:
    """A request for formulas.

    It is made before the analysis, so that an error in the `claimed` formula shows at once.
    """

    def __init__(self, model: ModelSpec, formulas: bool, claimed: object) -> None:
        self._model, self._formulas = counters(model).core, formulas
        self._claimed = None if claimed is None else read_formula(self._model, claimed)

    def answer(self, r0: float, periodic: bool, notes: list[str]) -> tuple[Formulas | None, R0Check | None]:
        """Return the formulas and the check of the claimed one, each None unless it was asked for.

        Formulas that were asked for but cannot be given are returned empty, and `notes` is told why.
        """
        formulas = Formulas.none(self._model) if self._formulas else None
        if math.isnan(r0):
            notes.append("Without an R0, no formula can be derived or checked.")
            return formulas, None
        states, parameters = len(self._model.states), len(self._model.parameters) - len(self._model.derived)
        if states > _MOST_STATES or parameters > _MOST_PARAMETERS:
            notes.append(
                f"No formula is derived or checked for a model this large. Written out, it has {states:,} states and "
                f"{parameters:,} parameters, and the limits are {_MOST_STATES:,} and {_MOST_PARAMETERS:,}. "
                "Try it with shorter indices."
            )
            return formulas, None
        around = functools.cache(lambda: sample_around(self._model))
        if formulas and periodic:
            notes.append("A periodic R0 has no closed form. For the formulas without forcing, set its size to 0.")
        elif formulas:
            from dengue_fast._formulas.deriving import derive  # SymPy is slow to import.

            formulas = derive(around(), notes)
        return formulas, check(around(), self._claimed, notes) if self._claimed else None
