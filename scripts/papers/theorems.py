"""Which of the papers' theorems on global stability are proved, refuted or open, at the values that are named."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from dengue_fast import prove

from .claims import Claim

_IN_WORDS = {"dies_out": "dies out", "endemic": "one endemic state attracts", None: "neither is proved"}
_EFFORT = 10


class Case(NamedTuple):
    subject: str
    claim: str  # The paper's.
    preset: str | None = None
    parameters: dict[str, Any] | None = None
    ranges: dict[str, Any] | None = None


CASES = {
    "therapeutic_vaccine": [
        Case("Theorem 6, Table 1 with any C_HV up to 0.068", "dies_out", ranges={"C_HV": (0, 0.068)}),
        Case("Theorem 6, bistable", "dies_out", "bistable"),
        Case("Theorem 7, Fig. 2", "endemic", "endemic"),
    ],
    "preventive_vaccine": [
        Case("Theorem 2, Table 3", "dies_out"),
        Case("Theorem 2, endemic with b = 0.194 (R0 = 0.99)", "dies_out", "endemic", {"b": 0.194}),
    ],
    "treatment": [
        Case("Theorem 1, B = 0.25 (R0 = 0.99)", "dies_out", None, {"B": 0.25}),
        Case("Theorem 2, globally", "endemic"),
    ],
    "two_vectors": [
        Case("Theorem 1, unforced (R0 = 0.99)", "dies_out", "unforced", {"omega_a": 5.6e-7, "omega_b": 3.36e-7}),
        Case("Theorem 1, with seasons (R0 = 0.9)", "dies_out", None, {"omega_a": 4.63e-7, "omega_b": 2.78e-7}),
        Case("Theorem 2, unforced, but with albopictus uninfected", "endemic", "unforced"),
    ],
}


def judged_by_proof(model: str) -> Iterator[Claim]:
    """Yield a row for each case of the paper that has this model."""
    for case in CASES[model]:
        proof = prove(model, case.preset, case.parameters, case.ranges, effort=_EFFORT)
        is_false = proof.claim is not None or proof.counterexample is not None
        verdict = "proved" if proof.claim == case.claim else "refuted" if is_false else "open"
        count = "" if proof.equilibria is None else f"; equilibria: {proof.equilibria}"
        yield Claim(case.subject, _IN_WORDS[case.claim], _IN_WORDS[proof.claim] + count, verdict)
