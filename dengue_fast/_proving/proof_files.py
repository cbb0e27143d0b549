"""What `prove` returns, the file that holds a proof, and the check of such a file."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from dengue_fast._equilibria.keyed import KeyedFields
from dengue_fast._errors import InputError
from dengue_fast._files.paths import as_path, refuse_to_overwrite
from dengue_fast._files.text import read_text
from dengue_fast._model.reading import read_model
from dengue_fast._proofs.checker.limits import LARGEST_FILE, NotProved, require
from dengue_fast._proofs.checker.numbers import fraction
from dengue_fast._proofs.checker.theorem import MALFORMED, Theorem
from dengue_fast._proofs.plain_models import PlainModel
from dengue_fast._proofs.readings import confirmed_theorem
from dengue_fast._proving import wording
from dengue_fast._proving.styles import TextStyle, filled

_FORMAT = 1  # Of proof files.
_SHOWN = ("claim", "statement", "latex", "equilibria", "reason", "counterexample")


@dataclass(frozen=True, repr=False)
class Proof(KeyedFields):
    """A theorem with its certificate, or the reason why there is none. It prints as text."""

    claim: str | None  # "dies_out", "endemic" or None.
    statement: str | None = None
    latex: str | None = None
    equilibria: int | None = None  # The exact number of non-negative ones. A certificate does not cover it.
    reason: str | None = None
    counterexample: dict[str, float] | None = None  # A start that does not end as R0 predicts.
    _document: Mapping[str, Any] | None = field(default=None, compare=False)
    _counted_where: str = field(default="", compare=False)  # Any conditions on the equilibria that were counted.
    _inputs: tuple[Any, ...] = field(default=(), compare=False)  # The files that the model was read from.

    def to_json(self) -> str:
        """What `dengue-fast prove --json` prints."""
        return json.dumps({key: self[key] for key in _SHOWN}, indent=2)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the proof file, which `check_proof` and `dengue-fast prove --check` read."""
        if self._document is None:
            raise InputError("Nothing was proved, so there is no proof to save. See the field 'reason'.")
        output = as_path(path, "path")
        refuse_to_overwrite(output, self._inputs)
        entries = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in self._document.items())
        output.write_text("{\n" + ",\n".join(entries) + "\n}\n", encoding="utf-8")

    def __repr__(self) -> str:
        count = f"exactly {self.equilibria} non-negative equilibri{'um' if self.equilibria == 1 else 'a'}"
        parts = [self.statement or filled(TextStyle().math(self.reason or ""))]
        return "\n\n".join(
            parts + [filled(f"The model has {count}{self._counted_where}.")] * (self.equilibria is not None)
        )


def proof_of(theorem: Theorem, plain: PlainModel, values: Mapping[str, Any], **others: Any) -> Proof:
    """Word a theorem that the checker has passed."""
    document = {
        "format": _FORMAT,
        "claim": theorem.claim,
        "model": plain.model.text,
        "parameters": {name: _as_json(value) for name, value in values.items()},
        "certificate": theorem.certificate,
    }
    statement, latex = (write(theorem, plain, values) for write in (wording.as_text, wording.as_latex))
    return Proof(theorem.claim, statement, latex, _document=document, **others)


def _as_json(value: Any) -> Any:
    """Return a decimal as a number, if JSON then holds the same digits."""
    if isinstance(value, list):
        return [_as_json(end) for end in value]
    try:
        return float(value) if len(str(value)) < 30 and Fraction(repr(float(value))) == fraction(value) else value
    except (ValueError, TypeError, NotProved):
        return value


def check_proof(path: str | os.PathLike[str]) -> Proof:
    """Check a proof file in exact arithmetic, without any search.

    Parameters
    ----------
    path : str or path
        A file that `Proof.save` or ``dengue-fast prove -o`` wrote. The model is read afresh from it.

    Returns
    -------
    Proof
        The theorem that the certificate proves. If it proves none, `claim` is None and `reason` says why.

    Examples
    --------
    >>> import os, tempfile
    >>> import dengue_fast
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     dengue_fast.prove("preventive_vaccine").save(os.path.join(folder, "proof.json"))
    ...     check_proof(os.path.join(folder, "proof.json")).claim
    'dies_out'
    """
    source = as_path(path, "path")
    if not source.is_file():
        raise InputError(f"{source} is no file. Give one that 'dengue-fast prove MODEL -o FILE' wrote.")
    try:
        document = _document(read_text(source, LARGEST_FILE))
        plain = PlainModel(read_model(document["model"], "the proof's model"))
        theorem = confirmed_theorem(plain, document["parameters"], document["certificate"])
        require(document.get("claim", theorem.claim) == theorem.claim, "the certificate is for another claim")
        return proof_of(theorem, plain, document["parameters"])
    except (NotProved, InputError) as error:
        return Proof(None, reason=f"{source} is refused: {str(error).rstrip('.')}.")
    except MALFORMED:
        return Proof(None, reason=f"{source} is refused: its theorem cannot be written out.")


def _document(text: str) -> dict[str, Any]:
    """Read a proof file, with each decimal as its text."""
    try:
        document = json.loads(text, parse_float=str, parse_constant=str, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        raise NotProved(f"line {error.lineno} is not JSON, at column {error.colno}") from None
    except (ValueError, RecursionError):
        raise NotProved("it is nested too deeply, or has a number with too many digits") from None
    shapes = {"model": str, "parameters": dict, "certificate": dict}
    has_all = isinstance(document, dict) and all(isinstance(document.get(key), kind) for key, kind in shapes.items())
    require(has_all, "a proof file needs 'model', 'parameters' and 'certificate'")
    version = str(document.get("format", _FORMAT)).removesuffix(".0")
    require(
        version == str(_FORMAT), f"its format is {version[:20]}, and this release reads {_FORMAT}. Upgrade dengue-fast"
    )
    return document


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """A repeated key would let a reader see one model and the checker another."""
    require(len(dict(pairs)) == len(pairs), "a key is repeated")
    return dict(pairs)
