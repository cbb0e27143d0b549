"""Paths as users give them, and the guard that keeps an output from replacing an input.

Every function that reads a user's file calls `note_input`. So the guard knows each input by the very path that was
opened, and needs no list of the keys that can name a file.
"""

import contextlib
import os
import re
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from pathlib import Path

from dengue_fast._errors import InputError, shown

# A scheme has at least two letters, unlike a Windows drive. Some libraries chain schemes, as in zip::s3://.
_SCHEME = r"[A-Za-z][\w+.-]+(::[\w+.-]+)*"
_inputs: ContextVar[list[Path] | None] = ContextVar("the files that were read", default=None)


def as_path(value: object, name: str) -> Path:
    """Check the argument called `name`, and return it as a path, with ~ expanded."""
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{name} cannot be {shown(value)}. Give a file's path.")
    # A Path has already made one slash of a URL's two.
    text = str(value)
    if re.match(_SCHEME + ("://" if isinstance(value, str) else ":/"), text):
        raise InputError(
            f"{name} cannot be {shown(text)}, which is a URL. dengue-fast reads and writes only local or mounted "
            "folders. Give a path such as out.zarr, and copy the result to or from remote storage yourself."
        )
    if not text or "\0" in text:
        raise InputError(f"{name} cannot be {shown(value)}. Give a file's path.")
    return Path(os.path.expanduser(os.fsdecode(value)))


def note_input(path: Path) -> None:
    """Record that this file or folder is being read, if `recording_inputs` is in force."""
    inputs = _inputs.get()
    if inputs is not None:
        inputs.append(path.absolute())


@contextlib.contextmanager
def recording_inputs() -> Iterator[list[Path]]:
    """Give a list that gains each file that is read within the block."""
    inputs: list[Path] = []
    token = _inputs.set(inputs)
    try:
        yield inputs
    finally:
        _inputs.reset(token)
        for path in inputs:  # An enclosing block has read them too.
            note_input(path)


def refuse_to_overwrite(output: Path, inputs: Iterable[Path]) -> None:
    """Raise an InputError if writing `output` would destroy or change one of the inputs.

    Files are compared by identity, so links, `..` and differences of case make no difference.
    """
    for path in inputs:
        if is_same_file(output, path):
            fault = f"is one of the input files ({path})"
        elif _lies_within(path, output):
            fault = f"is a folder that holds the input {path}"
        elif os.path.exists(output) and _lies_within(output, path):
            fault = f"is a part of the input {path}"
        else:
            continue
        raise InputError(f"The output {output} {fault}. Choose another name.")


def is_same_file(first: Path, second: Path) -> bool:
    """Whether both paths exist, and lead to one file or folder."""
    try:
        return os.path.samefile(first, second)
    except OSError:
        return False


def _lies_within(path: Path, folder: Path) -> bool:
    """Whether the folder holds, at any depth, the entry that `path` names or the file that it links to."""
    entry = Path(os.path.realpath(path.parent), path.name)
    target = Path(os.path.realpath(path))
    return any(is_same_file(parent, folder) for parent in {*entry.parents, *target.parents})
