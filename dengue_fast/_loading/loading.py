"""Find a model by its name, path, text or keys."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from dengue_fast._bundled import MODELS
from dengue_fast._errors import InputError, shown, suggest
from dengue_fast._files.paths import note_input
from dengue_fast._files.text import LARGEST_TOML, read_text
from dengue_fast._loading.array_files import with_array_files
from dengue_fast._loading.documents import model_text
from dengue_fast._model.reading import read_model
from dengue_fast._model.spec import ModelSpec

_LARGEST_XML = 2**25  # Bytes. Annotations make an SBML file many times as long as its model file.
_DICT = "the model's dict"


class LoadedModel:
    """What the package needs of the `Model` that users hold."""

    def __init__(self, spec: ModelSpec, files: Sequence[Path] = ()) -> None:
        # The files of its series stay where they are, if the working folder changes.
        self._spec = spec.replaced(folder=spec.folder.absolute()) if spec.series else spec
        self._files = tuple(files)  # Those that it was read from, which no output may replace.


ModelLike: TypeAlias = "LoadedModel | str | os.PathLike[str] | Mapping[str, Any]"


def find_model(
    model: ModelLike, folder: Path = Path(), where: str = "", infected: Sequence[str] | None = None
) -> ModelSpec:
    """Return the model for a `Model`, a built-in name, a path, the text of a file, or a dict of its keys.

    Paths are relative to `folder`. `where` starts the message if there is no such model. `infected` names the infected
    states of an SBML file.
    """
    if isinstance(model, LoadedModel):
        for file in model._files:
            note_input(file)
        return model._spec if infected is None else _read(model._spec.text, model._spec.origin, infected)
    if isinstance(model, Mapping):
        return _read(model_text(model, f"{where}{_DICT}"), f"{where}{_DICT}", infected, folder)
    if not isinstance(model, str | os.PathLike):
        raise InputError(f"{where}model cannot be {shown(model)}. Give a built-in name, a file's path or a dict.")
    if isinstance(model, str) and ("\n" in model or model.endswith("</sbml>")):
        return _read(model, f"{where}the model's text", infected, folder)
    if model in MODELS:
        return _read(read_text(MODELS[str(model)]), str(model), infected)
    path = folder / os.path.expanduser(model)
    if not os.path.exists(path):
        others = [other for suffix in ("toml", "xml", "sbml") for other in path.parent.glob(f"*.{suffix}")]
        nearby = [str(Path(model).with_name(other.name)) for other in others] if path.name else []
        raise InputError(
            f"{where}model {shown(str(model), 200)} is neither built in nor a file. "
            + suggest(str(model), [*MODELS, *nearby])
        )
    limit = _LARGEST_XML if path.suffix.lower() in (".xml", ".sbml") else LARGEST_TOML
    return _read(read_text(path, limit), str(path), infected, path.parent)


def model_from_keys(document: Mapping[str, Any], origin: str, folder: Path) -> ModelSpec:
    """Return the model whose file would have these keys. `origin` names it in messages."""
    return _read(model_text(document, origin), origin, None, folder)


def _read(text: str, origin: str, infected: Sequence[str] | None, folder: Path = Path()) -> ModelSpec:
    """Read the text of a model file or an SBML file. `origin` names it in messages."""
    if text.lstrip("\ufeff \t\r\n").startswith("<"):
        from dengue_fast._sbml.translating import translate  # Only such files pay for the import.

        return translate(text, origin, infected)
    if infected is not None:
        raise InputError(f"{origin} is not an SBML file. Give its infected states in the file, under 'infected'.")
    return read_model(with_array_files(text, origin, folder), origin, folder)
