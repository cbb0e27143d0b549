"""From a sweep file or a result to a checked job."""

import os
from pathlib import Path

from dengue_fast._ensemble import recipe
from dengue_fast._errors import InputError, shown
from dengue_fast._job import Job
from dengue_fast._storage import formats
from dengue_fast._storage.archive import Damaged
from dengue_fast._storage.journal import SUFFIX, Journal
from dengue_fast._tasks import job_for


def as_path(value: object, name: str) -> Path:
    if not isinstance(value, str | os.PathLike) or not str(value):
        raise InputError(f"{name} cannot be {shown(value)}. Give a file's path.")
    return Path(value).expanduser()


def unfinished_run(path: Path) -> tuple[Journal, recipe.Recipe] | None:
    """The run whose folder is `path`, or whose output it is to be."""
    if not path.name:
        return None
    journal = Journal(path.with_suffix("")) if path.suffix == SUFFIX else Journal(path)
    if os.path.isfile(path) or formats.is_store(path) or not os.path.isdir(journal.folder):
        return None
    try:
        return journal, journal.recipe()
    except Damaged:
        raise InputError(f"{journal.folder} has no readable recipe. Run its sweep again, which mends it.") from None


def job_from(source: Path, output: Path | None) -> Job:
    """`source` is a sweep file, a result, or an unfinished run."""
    if stored := unfinished_run(source):
        return job_for(stored[1])
    if formats.is_result(source):
        return job_for(formats.read_recipe(source))
    found = recipe.from_file(source)
    for path in found.sources if output and os.path.exists(output) else ():
        if os.path.exists(path) and path.samefile(output):  # type: ignore[arg-type]
            raise InputError(
                f"The output {output} is one of the run's own input files. Choose another name, such as out.nc."
            )
    return job_for(found)
