"""What netCDF's conventions count as missing beyond what xarray masks, and whether a file is whole."""

import math
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import xarray as xr

from dengue_fast._errors import InputError
from dengue_fast._files.netcdf_library import netCDF4
from dengue_kernels.arrays import Array

_TYPE_SIZES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}  # Bytes, by the format's codes.


def masked(array: xr.DataArray) -> Array:
    """Return the values as floats, with NaN wherever the netCDF4 library would mask them.

    That is at `_FillValue` and `missing_value`, at the format's default fill, and outside `valid_range`, `valid_min`
    and `valid_max`. All are in terms of the stored numbers, so values that xarray has unpacked are packed again.
    """
    attributes, encoding = array.attrs, array.encoding
    values = np.array(array, float)
    stored_type = np.dtype(encoding.get("dtype", array.dtype))
    if encoding.keys() & {"scale_factor", "add_offset"}:
        stored = (values - encoding.get("add_offset", 0)) / encoding.get("scale_factor", 1)
        stored = np.round(stored) if stored_type.kind in "iu" else stored
    else:
        stored = values
        if attributes.keys() & {"scale_factor", "add_offset"}:  # It was opened without decoding.
            values = stored * attributes.get("scale_factor", 1) + attributes.get("add_offset", 0)
    fills = [fill for key in ("_FillValue", "missing_value") for fill in _numbers(attributes.get(key))]
    has_own_fill = "_FillValue" in attributes or encoding.get("_FillValue") is not None
    is_from_file = "dtype" in encoding
    if is_from_file and not has_own_fill and stored_type.itemsize > 1:  # Every value of a byte may be a reading.
        fills += _numbers(netCDF4.default_fillvals.get(stored_type.str[1:]))
    limits = [attributes.get(key) for key in ("valid_range", "valid_min", "valid_max")]
    is_unsigned = str(encoding.get("_Unsigned")).lower() == "true"

    def as_stored(attribute: Any) -> list[float]:
        """Round an attribute's numbers as the values were, and read them as unsigned where the values are."""
        if stored_type == np.float32:
            return [float(np.float32(number)) for number in _numbers(attribute)]
        return [number % 256**stored_type.itemsize if is_unsigned else number for number in _numbers(attribute)]

    # Some archives pack integers, and state the range of the unpacked values.
    is_of_unpacked = stored_type.kind in "iu" and any(np.asarray(limit).dtype.kind == "f" for limit in limits)
    invalid = _outside(values, *map(_numbers, limits)) if is_of_unpacked else _outside(stored, *map(as_stored, limits))
    # Arithmetic on a DataArray keeps its attributes, and then the range no longer applies.
    if is_from_file or invalid.mean() < 0.5:
        values = np.where(invalid, np.nan, values)
    return np.where(np.isin(stored, as_stored(fills)), np.nan, values)


def _numbers(attribute: Any) -> list[float]:
    """Return the numbers of an attribute, which may be absent, or hold text."""
    try:
        return [] if attribute is None else np.ravel(attribute).astype(float).tolist()
    except ValueError:
        return []


def _outside(values: Array, valid_range: list[float], valid_min: list[float], valid_max: list[float]) -> Array:
    """Return where the values lie outside the range or, if there is none, beyond the limits that are given."""
    if len(valid_range) == 2:
        low, high = valid_range
    else:
        low, high = min(valid_min, default=-np.inf), max(valid_max, default=np.inf)
    return (values < low) | (values > high)


def check_whole(path: Path) -> None:
    """Refuse a classic netCDF file that is cut short. The library would read zeros in place of what it lacks."""
    with path.open("rb") as file:
        signature = file.read(4)
        if not signature.startswith(b"CDF"):
            return  # HDF5 checks the length itself.
        try:
            is_whole = _ClassicHeader(file, version=signature[3]).end_of_data() <= path.stat().st_size
        except (EOFError, LookupError, OverflowError, OSError, ValueError):
            is_whole = False
    if not is_whole:
        raise InputError(f"{path} is cut short or damaged, so some of its values are missing. Fetch or write it again.")


class _ClassicHeader:
    """Reads as much of the header of the formats CDF-1, CDF-2 and CDF-5 as tells where the data lie."""

    def __init__(self, file: BinaryIO, version: int) -> None:
        self._file = file
        self._count_bytes, self._offset_bytes = 8 if version == 5 else 4, 4 if version == 1 else 8

    def end_of_data(self) -> int:
        """Return the length that the file needs to hold all its variables."""
        records = self._count()
        if records == 256**self._count_bytes - 1:  # The writer left the number of records open.
            records = 0
        lengths = []
        for _ in self._entries():
            self._skip(self._count())  # The dimension's name.
            lengths.append(self._count())
        self._skip_attributes()
        fixed: list[tuple[int, int]] = []
        per_record: list[tuple[int, int]] = []
        for _ in self._entries():
            self._skip(self._count())  # The variable's name.
            shape = [lengths[self._count()] for _ in range(self._count())]
            self._skip_attributes()
            size = _TYPE_SIZES[self._number(4)] * math.prod(filter(None, shape))  # The record dimension has length 0.
            self._count()  # The padded size, which overflows for large variables.
            (per_record if shape[:1] == [0] else fixed).append((self._number(self._offset_bytes), size))
        # Within a record, each variable is padded to four bytes, unless it is the only one.
        record_size = sum(size + (-size % 4 if len(per_record) > 1 else 0) for _, size in per_record)
        ends = [start + (records - 1) * record_size + size for start, size in per_record if records]
        return max([*ends, *(start + size for start, size in fixed)], default=0)

    def _number(self, size: int) -> int:
        """Read an unsigned integer of `size` bytes."""
        data = self._file.read(size)
        if len(data) < size:
            raise EOFError
        return int.from_bytes(data, "big")

    def _count(self) -> int:
        """Read a length or a count."""
        return self._number(self._count_bytes)

    def _entries(self) -> range:
        """Start on a list of dimensions, attributes or variables, and return a range over its entries."""
        self._number(4)  # The tag that says what the list holds.
        return range(self._count())

    def _skip(self, size: int) -> None:
        """Pass over `size` bytes, and their padding to a multiple of four."""
        self._file.seek(size + -size % 4, 1)

    def _skip_attributes(self) -> None:
        """Pass over a list of attributes."""
        for _ in self._entries():
            self._skip(self._count())
            item_size = _TYPE_SIZES[self._number(4)]
            self._skip(item_size * self._count())
