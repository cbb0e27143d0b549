"""Put the vectors and matrices that a model's files hold into its text, which then needs no other file."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from dengue_fast._errors import InputError
from dengue_fast._files.schema import validate
from dengue_fast._files.text import parse_toml
from dengue_fast._files.toml_writing import toml_text
from dengue_fast._language.parser import normal_name
from dengue_fast._model.indexed.declarations import Declarations
from dengue_fast._model.indexed.measuring import check_shapes
from dengue_fast._model.indexed.targets import check_over
from dengue_fast._model.reading import model_file


def with_array_files(text: str, origin: str, folder: Path) -> str:
    """Return the text with `value` in place of each `file` of a vector or a matrix."""
    if "indices" not in text or "file" not in text:
        return text
    document = parse_toml(text, origin)
    file = model_file(document, origin)
    entries = list(_entries_with_files(document))
    if not (file.indices and entries):
        return text
    from dengue_fast._tables.arrays import ArrayFileKeys, read_array_file  # Only such models pay for the import.

    notation = Declarations(file, origin).notation
    check_shapes(notation, origin)
    paths = []
    for path, entry in entries:
        indexed = notation.indexed.get(normal_name(path[-1]))
        if indexed is None and path[0] == "parameters":
            continue  # The reader has the message for this.
        if indexed is None:
            raise InputError(
                f"{origin}: {'.'.join(path)} has a 'file', but is not the bare name of a vector or a matrix."
            )
        if "value" in entry:
            raise InputError(f"{origin}: {'.'.join(path)} has both 'value' and 'file'. Keep one.")
        if path[0] != "parameters":
            check_over(entry.pop("over", None), indexed, f"{origin}: {'.'.join(path)}")
        about = ("over", "units", "description", "min", "max") if path[0] == "parameters" else ()
        keys = validate(ArrayFileKeys, {key: entry.pop(key) for key in list(entry) if key not in about}, origin, path)
        entry["value"] = read_array_file(folder, keys, indexed).tolist()
        paths.append(Path(keys.file))
    if not paths:
        return text
    names = ", ".join(dict.fromkeys(ascii(path.name) for path in paths))
    return f"# The values of vectors and matrices were read from {names}.\n{toml_text(document)}"


def _entries_with_files(document: dict[str, Any]) -> Iterator[tuple[tuple[str, ...], dict[str, Any]]]:
    """Yield the place in the document, and the content, of each entry that has a `file`. Series are left out."""
    tables: dict[tuple[str, ...], Any] = {
        (name,): document.get(name, {}) for name in ("parameters", "initial", "disease_free")
    }
    tables |= {("presets", name): table for name, table in document.get("presets", {}).items()}
    for path, table in tables.items():
        for key, entry in table.items():
            if isinstance(entry, dict) and "file" in entry:
                yield (*path, key), entry
