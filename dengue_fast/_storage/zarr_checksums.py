"""The checksums of a Zarr store's tiles. Zarr itself keeps none, and reads a tile that is gone as blanks.

Each variable's folder has a file of them. Zarr ignores that file, and leaves it out of the copies that it makes.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dengue_fast._storage import archive
from dengue_kernels.arrays import Array

FILE_NAME = ".checksums"


@dataclass(frozen=True)
class TileChecksums:
    """The checksums of the tiles that a run wrote for one variable, and what they must be read with."""

    fingerprint: str  # Of the run's recipe.
    variables: list[str]  # All that the run wrote, so that the loss of a whole folder shows.
    layout: Mapping[str, Any]  # What the variable's file .zarray says.
    values: Array  # The CRC-32 of each tile's file, in C order.

    def save(self, folder: Path) -> None:
        """Write the file into a variable's folder."""
        header = {"fingerprint": self.fingerprint, "variables": self.variables, "layout": self.layout}
        archive.save(folder / FILE_NAME, header, {"crc32": np.asarray(self.values, np.uint32)}, durable=True)

    @classmethod
    def load(cls, folder: Path) -> TileChecksums:
        """Read the file in a variable's folder, or raise `Damaged`."""
        header, arrays = archive.load(folder / FILE_NAME)
        return cls(header["fingerprint"], header["variables"], header["layout"], arrays["crc32"])
