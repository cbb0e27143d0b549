"""Files that are whole or absent. Each is written under another name and then renamed, and arrays carry checksums."""

import contextlib
import json
import os
import uuid
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np

from dengue_fast._errors import RunError
from dengue_kernels.arrays import Array


class Damaged(RunError):
    """A stored file is gone, or does not read back whole."""

    def __init__(self, what: object) -> None:
        super().__init__(str(what))

    def __str__(self) -> str:
        return f"{self.args[0]} is damaged or gone."


def draft_in(folder: Path) -> Path:
    """Return a path in the folder that no other thread, process or machine will take."""
    return folder / f"{uuid.uuid4().hex}.tmp"


@contextlib.contextmanager
def replacing(path: Path, drafts: Path, *, durable: bool = False) -> Iterator[IO[bytes]]:
    """Give a file to write in the folder `drafts`, and then move it to `path`.

    A `durable` file is on the disk before it is moved, and so outlives a crash of its machine.
    """
    draft = draft_in(drafts)
    try:
        with draft.open("wb") as file:
            yield file
            if durable:
                file.flush()
                os.fsync(file.fileno())
        draft.replace(path)
    except BaseException:
        draft.unlink(missing_ok=True)
        raise


def save(path: Path, header: Mapping[str, object], arrays: Mapping[str, Array], *, durable: bool = False) -> None:
    """Write named arrays and a JSON header as an .npz file. The header gains a list of the arrays."""
    listing = json.dumps({**header, "arrays": [[name, array.shape] for name, array in arrays.items()]})
    with replacing(path, path.parent, durable=durable) as file:
        np.savez(file, *arrays.values(), header=np.frombuffer(listing.encode(), np.uint8))


def is_archive(path: Path) -> bool:
    """Whether `save` wrote this file. Only its header is read."""
    try:
        load(path, lambda name: False)
    except Damaged:
        return False
    return True


def load(path: Path, wanted: Callable[[str], bool] = lambda _: True) -> tuple[dict[str, Any], dict[str, Array]]:
    """Read the header that `save` wrote, and the arrays whose names are `wanted`, or raise `Damaged`."""
    try:
        with path.open("rb") as file, np.load(file) as archive:
            header = json.loads(archive["header"].tobytes())
            arrays = {}
            for index, (name, shape) in enumerate(header["arrays"]):
                if not wanted(name):
                    continue
                with archive.zip.open(f"arr_{index}.npy") as member:
                    arrays[name] = np.lib.format.read_array(member)
                    has_more = member.read(1)  # Reading to the end makes zipfile test the checksum.
                    if has_more or list(arrays[name].shape) != shape:
                        raise Damaged(path)
    except MemoryError:
        raise
    except Exception as error:  # Damage can surface as almost anything, from zipfile, NumPy or json.
        raise Damaged(path) from error
    return header, arrays
