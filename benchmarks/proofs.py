"""The time to search for a proof and to check it, beside that of a prototype with the same mathematics."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import dengue_fast
from benchmarks.stopwatch import Row, Session

_GALLERY, _TEST_DATA = Path(__file__).parent / "gallery", Path(__file__).parents[1] / "tests" / "data"


class ProofCase(NamedTuple):
    model: str
    preset: str | None
    r0: float
    values: dict[str, float]  # Those that give this R0, by SymPy's next-generation matrix.
    prototype_seconds: float | None  # Of processor time, for its search. Its checks took at most 0.25 s.


CASES = (
    ProofCase("esteva1998", None, 0.999, {"b": 0.2517143}, 0.01),
    ProofCase("esteva1998", None, 1.98, {}, 0.1),
    ProofCase("therapeutic_vaccine", None, 0.999, {"C_HV": 0.09139214}, 0.5),
    ProofCase("therapeutic_vaccine", None, 1.01, {"C_HV": 0.0923985}, None),
    ProofCase("therapeutic_vaccine", None, 2, {"C_HV": 0.1829672}, 2.9),
    ProofCase("therapeutic_vaccine", "endemic", 0.999, {"C_HV": 0.06773042}, 0.04),
    ProofCase("therapeutic_vaccine", "endemic", 1.003, {}, 2.9),
    ProofCase("therapeutic_vaccine", "bistable", 0.8, {"C_HV": 0.0875298}, 30),
    ProofCase("preventive_vaccine", "endemic", 0.999, {"b": 0.195792}, 0.2),
    ProofCase("preventive_vaccine", "endemic", 1.7, {}, 2.6),
    ProofCase("preventive_vaccine", "endemic", 3, {"b": 0.5879639}, None),
    ProofCase("preventive_vaccine", "endemic", 5, {"b": 0.9799399}, None),
    ProofCase("treatment", None, 0.999, {"B": 0.2524056}, 0.4),
    ProofCase("treatment", None, 3.56, {}, 0.4),
    ProofCase("two_vectors", "unforced", 0.999, {"omega_a": 5.704289e-07, "omega_b": 3.422573e-07}, 0.02),
    ProofCase("two_vectors", "unforced", 2.09, {}, 0.4),
    ProofCase("two_vectors", None, 0.908, {"omega_a": 4.712401e-07, "omega_b": 2.82744e-07}, 0.05),
    ProofCase("newton1992", None, 0.999, {"cVH": 0.3882357}, 0.01),
    ProofCase("newton1992", None, 1.39, {}, 0.3),
    ProofCase("perelson1993", None, 0.999, {"N": 773.559}, 0.7),
    ProofCase("perelson1993", None, 1.81, {}, 0.3),
    ProofCase("capeverde", None, 0.999, {"B": 0.4169301}, 0.4),
    ProofCase("capeverde", None, 2.4, {}, 0.9),
    ProofCase("aguiar2008", None, 0.999, {"beta": 51.96337}, 0.02),
    ProofCase("malaria", None, 0.95, {"beta_hv": 0.01564159}, 5),
    ProofCase("feng2000", None, 0.85, {"beta": 7.55412}, 0.5),
)


def proofs(session: Session) -> Iterator[Row]:
    """Our search includes the count of equilibria, one check, and the wording. The prototype's are recorded."""
    dengue_fast.prove("preventive_vaccine")  # This pays for the imports.
    for case in CASES[: session.size(len(CASES), 2)]:
        files = [folder / f"{case.model}.toml" for folder in (_GALLERY, _TEST_DATA)]
        model = dengue_fast.load_model(next((file for file in files if file.exists()), case.model))
        work = "proof of extinction" if case.r0 < 1 else "endemic proof"
        label = ", ".join(filter(None, [case.model, case.preset, f"R0 = {case.r0:g}"]))
        began = time.process_time()
        proof = dengue_fast.prove(model, case.preset, case.values)
        searched = time.process_time() - began
        yield Row(work, label, "proved", float(proof.claim is not None), at_least=1)
        yield Row(work, label, "seconds to search", searched)
        if proof.claim is not None:
            with tempfile.TemporaryDirectory() as folder:
                proof.save(Path(folder, "proof.json"))
                began = time.process_time()
                assert dengue_fast.check_proof(Path(folder, "proof.json")).claim == proof.claim
                yield Row(work, label, "seconds to check", time.process_time() - began)
        if case.prototype_seconds is not None:
            yield Row(work, label, "seconds of the prototype", case.prototype_seconds)
