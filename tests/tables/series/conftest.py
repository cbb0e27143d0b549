import io

import pandas as pd
import pytest

from series_support import taken


@pytest.fixture(params=["file", "frame"])
def table(request, tmp_path):
    """Takes the text of a table as a series, once from a CSV file and once as the DataFrame that pandas reads."""

    def table(text, model=None, sweep=None, **keys):
        (tmp_path / "climate.csv").write_text(text, "utf-8")
        if request.param == "file":
            return taken({"file": tmp_path / "climate.csv", **keys}, model, **sweep or {})
        return taken({"values": pd.read_csv(io.StringIO(text)), **keys}, model, **sweep or {})

    return table
