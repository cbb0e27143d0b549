"""An unfinished run: a folder beside the output, with the recipe and a file for each finished chunk.

Every file is written under another name and then renamed, and carries checksums. So the process may die
at any moment, and whatever does not read back whole is simply computed again.
"""

from __future__ import annotations

import contextlib
import json
import logging
import re
import shutil
import threading
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
from filelock import FileLock, Timeout

from dengue_fast import __version__
from dengue_fast._ensemble.recipe import Labelled, Recipe
from dengue_fast._errors import InputError, RunError
from dengue_fast._execution.job import FORMAT_VERSION, REVISION, Part
from dengue_kernels.arrays import Array

SUFFIX = ".partial"
_log = logging.getLogger("dengue_fast")


class Damaged(Exception):
    pass


def _save(path: Path, header: Mapping[str, object], arrays: Mapping[str, Array]) -> None:
    listing = json.dumps({**header, "arrays": [[name, array.shape] for name, array in arrays.items()]})
    unfinished = path.with_suffix(f".{threading.get_ident()}.tmp")
    try:
        with unfinished.open("wb") as file:
            np.savez(file, *arrays.values(), header=np.frombuffer(listing.encode(), np.uint8))
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)


def _load(path: Path) -> tuple[dict, dict[str, Array]]:
    try:
        with path.open("rb") as file, np.load(file) as archive:
            header, arrays = json.loads(archive["header"].tobytes()), {}
            for index, (name, shape) in enumerate(header["arrays"]):
                with archive.zip.open(f"arr_{index}.npy") as member:
                    arrays[name] = np.lib.format.read_array(member)
                    if member.read(1) or list(arrays[name].shape) != shape:  # The checksum is tested at the end.
                        raise Damaged
    except Exception as error:  # Damage can surface as almost anything, from zipfile, NumPy or json.
        raise Damaged(path) from error
    return header, arrays


def check_format(version: object, source: Path) -> None:
    if version != FORMAT_VERSION:
        raise InputError(f"{source} has format version {version}, from a later dengue-fast. Upgrade to open it.")


class Journal:
    def __init__(self, output: Path) -> None:
        self.folder = output.with_name(output.name + SUFFIX)
        self._recipe_file = self.folder / "recipe.npz"

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        self.folder.mkdir(exist_ok=True)
        lock = FileLock(self.folder / "lock", timeout=0)
        try:
            lock.acquire()
        except Timeout:
            raise InputError(
                f"Another run is writing {self.folder.with_suffix('')}. Wait for it, stop it, or choose another output."
            ) from None
        except NotImplementedError:
            _log.warning("This file system has no locks. Do not start a second run on the same output.")
        try:
            yield
        finally:
            lock.release()

    def recipe(self) -> Recipe:
        header, arrays = _load(self._recipe_file)
        check_format(header["format_version"], self.folder)
        labelled = {name: Labelled(tuple(header["dims"][name]), values) for name, values in arrays.items()}
        return Recipe(header["model"], header["sweep"], labelled, str(self.folder), str(self.folder))

    def begin(self, recipe: Recipe, *, overwrite: bool) -> list[tuple[int, int]]:
        """Start the run or take it up. Return the ranges that are done."""
        with contextlib.suppress(Damaged):
            if self.ranges() and self.recipe() != recipe and not overwrite:
                raise InputError(
                    f"{self.folder} holds an unfinished run, and the sweep, model or table has changed since. "
                    "Undo the change to resume it, choose another output, or discard it with --overwrite."
                )
        header = {"format_version": FORMAT_VERSION, "dengue_fast_version": __version__}
        texts = {"model": recipe.model_text, "sweep": recipe.sweep_text}
        dims = {"dims": {name: array.dims for name, array in recipe.arrays.items()}}
        for stale in self.folder.glob("*.tmp"):
            stale.unlink()
        done, found = self.sound_ranges(recipe), self.ranges()
        outdated = len(self.sound_ranges(recipe, outdated=True)) if len(done) < len(found) else 0
        for start, stop in set(found) - set(done):
            self._path(start, stop).unlink()
        if outdated:
            _log.warning(
                "%d stored chunk(s) are from another version of dengue-fast, and are computed again.", outdated
            )
        if (damaged := len(found) - len(done) - outdated) and not overwrite:
            _log.warning("%d stored chunk(s) are damaged, and are computed again.", damaged)
        _save(self._recipe_file, header | texts | dims, {name: a.values for name, a in recipe.arrays.items()})
        return done

    def ranges(self) -> list[tuple[int, int]]:
        names = (re.fullmatch(r"(\d+)-(\d+)\.npz", path.name) for path in self.folder.glob("*.npz"))
        return sorted((int(name[1]), int(name[2])) for name in names if name)

    def sound_ranges(self, recipe: Recipe, *, outdated: bool = False) -> list[tuple[int, int]]:
        """Those whose parts read back whole, without overlaps."""
        done: list[tuple[int, int]] = []
        for start, stop in self.ranges():
            with contextlib.suppress(Damaged):
                if (not done or start >= done[-1][1]) and self._read(recipe, start, stop)[1] == outdated:
                    done.append((start, stop))
        return done

    def write(self, recipe: Recipe, part: Part) -> None:
        header = {"of": [recipe.fingerprint, part.start, part.stop, REVISION]}
        _save(self._path(part.start, part.stop), header, part.arrays)

    def _read(self, recipe: Recipe, start: int, stop: int) -> tuple[Part, bool]:
        """The part, and whether it is of another revision."""
        header, arrays = _load(self._path(start, stop))
        if header.get("of", [])[:3] != [recipe.fingerprint, start, stop]:
            raise Damaged(self._path(start, stop))
        return Part(start, stop, arrays), header["of"][3:] != [REVISION]

    def parts(self, recipe: Recipe, ranges: list[tuple[int, int]]) -> Iterator[Part]:
        try:
            yield from (self._read(recipe, start, stop)[0] for start, stop in ranges)
        except Damaged as error:
            raise RunError(f"{error} is damaged or gone.") from None

    def remove(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)

    def _path(self, start: int, stop: int) -> Path:
        return self.folder / f"{start}-{stop}.npz"
