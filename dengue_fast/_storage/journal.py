"""An unfinished run: a folder beside the output, with the recipe and a file for each finished chunk.

The process may die at any moment. Whatever does not read back whole is simply computed again.
"""

from __future__ import annotations

import contextlib
import logging
import os
import re
import shutil
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import Any, TypeVar

from dengue_fast import __version__
from dengue_fast._ensemble.labelled import Labelled
from dengue_fast._ensemble.recipe import Recipe
from dengue_fast._errors import InputError
from dengue_fast._job import FORMAT_VERSION, REVISION, Part
from dengue_fast._storage import archive, claim
from dengue_fast._storage.archive import Damaged

SUFFIX = ".partial"
_RECIPE = "recipe.npz"
# The names that a run gives. Nothing else in the folder is ever deleted.
_PART = re.compile(r"(\d+)-(\d+)\.npz")
_DRAFT = re.compile(r"([0-9a-f]{32}|result|(recipe|\d+-\d+)\.\d+)\.tmp")
_UNIQUE = re.compile(r"[0-9a-f]{32}\.tmp|\d+-\d+-[0-9a-f]{32}\.npz|tiles-[0-9a-f]{32}-\d+-\d+")
_Span = TypeVar("_Span", bound=tuple[Any, ...])
_log = logging.getLogger("dengue_fast")


def names_zarr(output: Path) -> bool:
    return output.suffix.lower() == ".zarr"


def check_format(version: object, source: Path) -> None:
    if version != FORMAT_VERSION:
        raise InputError(f"{source} has format version {version}, from a later dengue-fast. Upgrade to open it.")


def mark(recipe: Recipe, start: int, stop: int) -> dict[str, Any]:
    """What a part's header says of its origin."""
    return {"of": [recipe.fingerprint, start, stop, REVISION]}


def is_current(header: dict[str, Any], recipe: Recipe, start: int, stop: int) -> bool:
    """Whether a part is of this revision. One of another run or range counts as damaged."""
    if header.get("of", [])[:3] != [recipe.fingerprint, start, stop]:
        raise Damaged(f"The stored chunk {start}-{stop}")
    return bool(header["of"][3:] == [REVISION])


def without_overlaps(spans: Iterable[_Span]) -> list[_Span]:
    """Of tuples that begin with a start and a stop."""
    kept: list[_Span] = []
    for span in sorted(spans, key=lambda span: (span[0], -span[1])):
        if not kept or span[0] >= kept[-1][1]:
            kept.append(span)
    return kept


def tell_of_losses(*, outdated: int, damaged: int) -> None:
    if outdated:
        _log.warning("%d stored chunk(s) are from another version of dengue-fast, and are computed again.", outdated)
    if damaged:
        _log.warning("%d stored chunk(s) are damaged, and are computed again.", damaged)


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


class Journal:
    def __init__(self, output: Path) -> None:
        self.is_zarr = names_zarr(output)
        self.output = output.resolve() if output.is_symlink() else output  # The last rename must stay on one disk.
        self.folder = self.output.with_name(self.output.name + SUFFIX)

    @contextlib.contextmanager
    def locked(self) -> Iterator[claim.Claim]:
        if os.path.lexists(self.folder) and not self.is_ours():
            raise InputError(
                f"{self.folder} is not an unfinished run, and this run needs that name. "
                "Move it, or choose another output."
            )
        self.folder.mkdir(exist_ok=True)
        try:
            with claim.Claim(self.folder, self.output).held() as held:
                yield held
        finally:
            with contextlib.suppress(OSError):
                if os.listdir(self.folder) == [claim.LOCK]:
                    (self.folder / claim.LOCK).unlink()
                    self.folder.rmdir()

    def is_ours(self) -> bool:
        """Whether the folder is a run's, and not one of the user's that happens to have this name."""
        if not self.folder.is_dir():
            return False
        names = os.listdir(self.folder)
        if not names or (names == [claim.LOCK] and not (self.folder / claim.LOCK).stat().st_size):
            return True
        if claim.owner_of(self.folder) or any(map(_UNIQUE.fullmatch, names)):
            return True
        if claim.LOCK in names and any(map(_DRAFT.fullmatch, names)):
            return True
        for name in filter(lambda name: name == _RECIPE or _PART.fullmatch(name), names):
            with contextlib.suppress(Damaged):
                return bool(archive.load(self.folder / name, lambda _: False))
        return False

    def recipe(self) -> Recipe:
        header, arrays = archive.load(self.folder / _RECIPE)
        check_format(header["format_version"], self.folder)
        labelled = {name: Labelled(tuple(header["dims"][name]), values) for name, values in arrays.items()}
        return Recipe(header["model"], header["sweep"], labelled, str(self.folder), str(self.folder))

    def begin(self, recipe: Recipe, *, overwrite: bool) -> None:
        """Start the run, or take it up."""
        with contextlib.suppress(Damaged):
            if self.recipe() != recipe:
                if not overwrite and any(self.folder.glob("[0-9]*-[0-9]*.npz")):
                    raise InputError(
                        f"{self.folder} holds an unfinished run, and the sweep, model or table has changed since. "
                        "Undo the change to resume it, choose another output, or discard it with --overwrite."
                    )
                self._delete(_PART, _UNIQUE)
        self._delete(_DRAFT)
        header = {
            "format_version": FORMAT_VERSION,
            "dengue_fast_version": __version__,
            "model": recipe.model_text,
            "sweep": recipe.sweep_text,
            "dims": {name: array.dims for name, array in recipe.arrays.items()},
        }
        archive.save(self.folder / _RECIPE, header, {name: array.values for name, array in recipe.arrays.items()})

    def bytes(self) -> int:
        total = 0
        for file in self.folder.rglob("*"):
            with contextlib.suppress(FileNotFoundError):
                total += file.stat().st_size
        return total

    def clear(self) -> None:
        """Delete the run. The folder goes with the lock, unless something else is in it."""
        self._delete(_PART, _UNIQUE, _DRAFT)
        self._delete(_UNIQUE)  # What the workers of a run that was killed have written meanwhile.
        (self.folder / _RECIPE).unlink(missing_ok=True)

    def keep_only(self, kept: Collection[Path]) -> None:
        """Delete all parts and tiles but these."""
        self._delete(_PART, _UNIQUE, spared={path.name for path in kept})

    def _delete(self, *patterns: re.Pattern[str], spared: Collection[str] = ()) -> None:
        for name in os.listdir(self.folder):
            if name not in spared and any(pattern.fullmatch(name) for pattern in patterns):
                _remove(self.folder / name)

    def ranges(self) -> list[tuple[int, int]]:
        names = (_PART.fullmatch(path.name) for path in self.folder.glob("*.npz"))
        return sorted((int(name[1]), int(name[2])) for name in names if name)

    def sound_ranges(self, recipe: Recipe) -> tuple[list[tuple[int, int]], list[tuple[int, int]]]:
        """Those whose parts read back whole, without overlaps: of this revision, and of others."""
        found: dict[bool, list[tuple[int, int]]] = {True: [], False: []}
        for start, stop in self.ranges():
            with contextlib.suppress(Damaged):
                found[is_current(archive.load(self._path(start, stop))[0], recipe, start, stop)].append((start, stop))
        return without_overlaps(found[True]), without_overlaps(found[False])

    def keep_sound(self, recipe: Recipe) -> list[tuple[int, int]]:
        """Delete the parts that no longer serve, and return the ranges of the rest."""
        done, outdated = self.sound_ranges(recipe)
        lost = set(self.ranges()) - set(done)
        for start, stop in lost:
            self._path(start, stop).unlink()
        tell_of_losses(outdated=len(outdated), damaged=len(lost) - len(outdated))
        return done

    def write(self, recipe: Recipe, part: Part) -> None:
        archive.save(self._path(part.start, part.stop), mark(recipe, part.start, part.stop), part.arrays)

    def parts(self, recipe: Recipe, ranges: Iterable[tuple[int, int]]) -> Iterator[Part]:
        for start, stop in ranges:
            header, arrays = archive.load(self._path(start, stop))
            is_current(header, recipe, start, stop)
            yield Part(start, stop, arrays)

    def _path(self, start: int, stop: int) -> Path:
        return self.folder / f"{start}-{stop}.npz"
