"""From a sweep file or a result to a checked job."""

import os
from pathlib import Path

from dengue_fast._ensemble import recipe
from dengue_fast._errors import InputError
from dengue_fast._files.paths import is_same_file, recording_inputs, refuse_to_overwrite
from dengue_fast._job import Job
from dengue_fast._storage import formats
from dengue_fast._storage.archive import Damaged
from dengue_fast._storage.journal import SUFFIX, Journal
from dengue_fast._tasks import job_for


def unfinished_run(path: Path) -> tuple[Journal, recipe.Recipe] | None:
    """Find the unfinished run whose folder is `path`, or whose output `path` is to be, and read its recipe."""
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
    """Make the job of a sweep file, a result or an unfinished run, and refuse an output that is one of its inputs."""
    if stored := unfinished_run(source):
        journal, found = stored
        inputs = [journal.folder]
    elif formats.is_result(source):
        found = formats.read_recipe(source)
        is_made_again_in_place = output is not None and is_same_file(source, output)
        inputs = [] if is_made_again_in_place else [source]
    else:
        with recording_inputs() as inputs:
            found = recipe.from_file(source)
    if output is not None:
        refuse_to_overwrite(output, inputs)
    return job_for(found)
