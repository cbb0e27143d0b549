"""An unfinished run: a folder beside the output, with the recipe and the chunks that are finished.

The process may die at any moment. Only files with the names that a run gives are ever deleted.
"""

from __future__ import annotations

import contextlib
import os
import re
import shutil
from collections.abc import Collection, Iterator
from pathlib import Path

from dengue_fast import __version__
from dengue_fast._ensemble.labelled import Labelled
from dengue_fast._ensemble.recipe import Recipe
from dengue_fast._errors import InputError
from dengue_fast._job import FORMAT_VERSION
from dengue_fast._storage import archive, claim
from dengue_fast._storage.archive import Damaged
from dengue_fast._storage.chunk_store import CHUNK_FILE, TILE_FOLDER
from dengue_fast._storage.formats import check_format, names_zarr

SUFFIX = ".partial"
_RECIPE = "recipe.npz"
_DRAFT = re.compile(r"([0-9a-f]{32}|result|(recipe|\d+-\d+)\.\d+)\.tmp")  # Format 1 allows all these names.
_RANDOM_NAME = re.compile(r"[0-9a-f]{32}\.tmp|\d+-\d+-[0-9a-f]{32}\.npz")  # No user would choose such a name.


class Journal:
    """The folder of the unfinished run for an output."""

    def __init__(self, output: Path) -> None:
        self.is_zarr = names_zarr(output)
        self.output = output.resolve() if output.is_symlink() else output  # The last rename must stay on one disk.
        self.folder = self.output.with_name(self.output.name + SUFFIX)

    @contextlib.contextmanager
    def locked(self) -> Iterator[claim.Claim]:
        """Make the folder, and keep other runs out of it. Afterwards, remove it if it holds nothing but the lock."""
        if os.path.lexists(self.folder) and not self.belongs_to_a_run():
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

    def belongs_to_a_run(self) -> bool:
        """Whether the folder is a run's, and not one of the user's that happens to have this name."""
        if not self.folder.is_dir():
            return False
        names = os.listdir(self.folder)
        has_only_an_empty_lock = names == [claim.LOCK] and (self.folder / claim.LOCK).stat().st_size == 0
        if not names or has_only_an_empty_lock or claim.owner_of(self.folder):
            return True
        if any(_RANDOM_NAME.fullmatch(name) or TILE_FOLDER.fullmatch(name) for name in names):
            return True
        if claim.LOCK in names and any(_DRAFT.fullmatch(name) for name in names):
            return True
        return any(
            archive.is_archive(self.folder / name) for name in names if name == _RECIPE or CHUNK_FILE.fullmatch(name)
        )

    def recipe(self) -> Recipe:
        """Read the run's recipe, or raise `Damaged`."""
        header, arrays = archive.load(self.folder / _RECIPE)
        check_format(header["format_version"], self.folder)
        labelled = {name: Labelled(tuple(header["dims"][name]), values) for name, values in arrays.items()}
        return Recipe(header["model"], header["sweep"], labelled, str(self.folder), str(self.folder))

    def begin(self, recipe: Recipe, *, overwrite: bool) -> None:
        """Store the recipe, to start or resume its run. Another recipe's chunks are deleted only with `overwrite`."""
        with contextlib.suppress(Damaged):
            if self.recipe() != recipe:
                if not overwrite and any(CHUNK_FILE.fullmatch(name) for name in os.listdir(self.folder)):
                    raise InputError(
                        f"{self.folder} holds an unfinished run, and the sweep, model or table has changed since. "
                        "Undo the change to resume it, choose another output, or discard it with --overwrite."
                    )
                self.keep_only(())
        self._delete(_DRAFT)
        header = {
            "format_version": FORMAT_VERSION,
            "dengue_fast_version": __version__,
            "model": recipe.model_text,
            "sweep": recipe.sweep_text,
            "dims": {name: array.dims for name, array in recipe.arrays.items()},
        }
        archive.save(self.folder / _RECIPE, header, {name: array.values for name, array in recipe.arrays.items()})

    def stored_bytes(self) -> int:
        """Return the size of all files in the folder."""
        total = 0
        for file in self.folder.rglob("*"):
            with contextlib.suppress(FileNotFoundError):
                total += file.stat().st_size
        return total

    def clear(self) -> None:
        """Delete the run's files. The folder itself goes when `locked` ends, unless something else is in it."""
        self.keep_only(())
        self.keep_only(())  # The workers of a run that was killed may have written more meanwhile.
        (self.folder / _RECIPE).unlink(missing_ok=True)

    def keep_only(self, names: Collection[str]) -> None:
        """Delete all drafts, and all chunks and folders of tiles but those with these names."""
        self._delete(CHUNK_FILE, TILE_FOLDER, _DRAFT, spared=names)

    def _delete(self, *patterns: re.Pattern[str], spared: Collection[str] = ()) -> None:
        """Delete each file or folder whose name fits a pattern, and is not `spared`."""
        for name in os.listdir(self.folder):
            if name in spared or not any(pattern.fullmatch(name) for pattern in patterns):
                continue
            path = self.folder / name
            if path.is_dir() and not path.is_symlink():
                shutil.rmtree(path, ignore_errors=True)
            else:
                path.unlink(missing_ok=True)
