"""Find a model by its name, path or text, and wrap it in the `Model` that users hold."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TypeAlias

from dengue_fast._bundled import MODELS
from dengue_fast._errors import InputError, shown, suggest
from dengue_fast._files.paths import note_input, recording_inputs
from dengue_fast._files.text import LARGEST_TOML, read_text
from dengue_fast._language.indices import bare_name
from dengue_fast._loading.array_files import with_array_files
from dengue_fast._model.reading import read_model
from dengue_fast._model.spec import ModelSpec

_LARGEST_XML = 2**25  # Bytes. Annotations make an SBML file many times as long as its model file.


class Model:
    """A checked model. Get one from `load_model`; a notebook shows it typeset."""

    def __init__(self, spec: ModelSpec, files: Sequence[Path] = ()) -> None:
        self._spec = spec
        self._files = tuple(files)  # Those that it was read from, which no output may replace.

    @property
    def name(self) -> str:
        return self._spec.name

    @property
    def states(self) -> tuple[str, ...]:
        """The names of the states, in the order of the equations. Elements have names such as `x[1]`."""
        return self._spec.states

    @property
    def parameters(self) -> dict[str, float]:
        """The default value of each parameter."""
        return dict(self._spec.parameters)

    @property
    def presets(self) -> tuple[str, ...]:
        """The names of the model's sets of other values."""
        return tuple(self._spec.presets)

    @property
    def text(self) -> str:
        """The text of the model file."""
        return self._spec.text

    def __repr__(self) -> str:
        indexed = self._spec.notation.indexed

        def listed(names: Iterable[str]) -> str:
            bare = dict.fromkeys(map(bare_name, names))
            return ", ".join(indexed[name].outline if name in indexed else name for name in bare)

        return f"<Model {self.name}: states {listed(self.states)}; parameters {listed(self.parameters)}>"

    def _repr_markdown_(self) -> str:
        from dengue_fast._loading import display  # Only a notebook pays for the import.

        return display.markdown(self._spec)

    def __reduce__(self) -> tuple[object, ...]:
        return _unpickled, (self.text, self._spec.origin, self._spec.folder)


def _unpickled(text: str, origin: str, folder: Path) -> Model:
    """Rebuild a pickled `Model` from its text, since graphs cannot be pickled."""
    return Model(read_model(text, origin, folder))


ModelLike: TypeAlias = "Model | str | os.PathLike[str]"


def load_model(name_or_path: ModelLike, *, infected: Sequence[str] | None = None) -> Model:
    """A built-in model by name, or your own from the path or the text of a model file or an SBML file.

    `infected` names the infected states of an SBML file, in place of those that are proposed.

    >>> load_model("treatment").states
    ('S_h', 'I_h', 'T_h', 'R_h', 'A_m', 'S_m', 'I_m')
    """
    with recording_inputs() as files:
        spec = find_model(name_or_path, infected=infected)
    # The files of its series stay where they are, if the working folder changes.
    return Model(spec.replaced(folder=spec.folder.absolute()) if spec.series else spec, files)


def find_model(
    model: ModelLike, folder: Path = Path(), where: str = "", infected: Sequence[str] | None = None
) -> ModelSpec:
    """Return the model for a `Model`, a built-in name, a path, or the text of a file.

    Paths are relative to `folder`. `where` starts the message if there is no such model. `infected` names the infected
    states of an SBML file.
    """
    if isinstance(model, Model):
        for file in model._files:
            note_input(file)
        return model._spec if infected is None else _read(model.text, model._spec.origin, infected)
    if not isinstance(model, str | os.PathLike):
        raise InputError(f"{where}model cannot be {shown(model)}. Give a built-in name or a model file's path.")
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


def _read(text: str, origin: str, infected: Sequence[str] | None, folder: Path = Path()) -> ModelSpec:
    """Read the text of a model file or an SBML file. `origin` names it in messages."""
    if text.lstrip("\ufeff \t\r\n").startswith("<"):
        from dengue_fast._sbml.translating import translate  # Only such files pay for the import.

        return translate(text, origin, infected)
    if infected is not None:
        raise InputError(f"{origin} is not an SBML file. Give its infected states in the file, under 'infected'.")
    return read_model(with_array_files(text, origin, folder), origin, folder)
