"""Vectors and matrices, such as of contacts or mobility, from files as people save them."""

from pathlib import Path

from dengue_fast._errors import InputError, shown, suggest
from dengue_fast._files.schema import Section
from dengue_fast._language.indices import IndexedName
from dengue_fast._model.indexed.array_values import one_array
from dengue_fast._model.indexed.labels import place_finder
from dengue_fast._tables.arrays.cells import Cells
from dengue_fast._tables.arrays.grids import is_grid, read_grid
from dengue_fast._tables.arrays.lists import read_list
from dengue_fast._tables.formats import read_sheet
from dengue_fast._tables.numbers import is_number
from dengue_kernels.arrays import Array


class ArrayFileKeys(Section):
    """The keys that say where the values of a vector or a matrix are."""

    file: str
    sheet: str | None = None
    column: str | None = None  # The column of a list, or the variable of a netCDF file.
    fill: float | None = None  # For cells that are empty, and elements that a list leaves out.


def read_array_file(folder: Path, keys: ArrayFileKeys, indexed: IndexedName) -> Array:
    """Return the values with the shape of the name, in the order of its indices."""
    from dengue_fast._files.netcdf_library import is_netcdf  # The library is slow to load.

    path = folder / Path(keys.file).expanduser()
    if is_netcdf(path):
        return _read_netcdf(path, keys, indexed)
    finders = [place_finder(index) for index in indexed.indices]

    def is_label(cell: str) -> bool:
        """Only words help to find the delimiter, since numbers count there anyway."""
        return not is_number(cell) and any(find(cell) is not None for find in finders)

    is_wide = len(indexed.shape) > 1 and indexed.shape[-1] > 1
    sheet = read_sheet(path, is_label, keys.sheet, least_columns=2 if is_wide else 1)
    cells = Cells.of(sheet, indexed, keys.column, keys.fill)
    if keys.column is None and is_grid(cells, indexed):
        return read_grid(cells, indexed)
    return read_list(cells, indexed, keys.column)


def _read_netcdf(path: Path, keys: ArrayFileKeys, indexed: IndexedName) -> Array:
    """Read a vector or a matrix from a netCDF file: the variable in `column`, the only one, or that of its name."""
    from dengue_fast._tables.netcdf_input import netcdf_input

    with netcdf_input(path) as file:
        known = [str(name) for name in file.variables if name not in file.dims]
        wanted = keys.column or (str(*file.data_vars) if len(file.data_vars) == 1 else indexed.name)
        if wanted not in known:
            raise InputError(f"{path} has no variable {shown(wanted)}. Give one as 'column'. {suggest(wanted, known)}")
        data = file[wanted] if keys.fill is None else file[wanted].fillna(keys.fill)
        return one_array(data, indexed, f"{path}: {wanted}")
