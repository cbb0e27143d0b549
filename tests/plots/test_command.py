"""`dengue-fast plot`, from a stored result to a file."""

import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure

import dengue_fast as dengue
from dengue_fast._cli import main
from dengue_fast._storage.chunk_store import ChunkStore

MODEL, QUIET = "therapeutic_vaccine", {"workers": 1, "progress": False}


def command(*arguments):
    return CliRunner().invoke(main, ["plot", *map(str, arguments)])


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    path = tmp_path_factory.mktemp("plots") / "result.nc"
    dengue.basins(MODEL, preset="bistable", start="disease_free", initial={"I_V": [10, 100]}, output=path, **QUIET)
    return path


@pytest.mark.parametrize(("suffix", "magic"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("PDF", b"%PDF")])
def test_formats(stored, tmp_path, suffix, magic):
    assert command(stored, "-o", figure := tmp_path / f"figure.{suffix}").exit_code == 0
    assert figure.read_bytes().startswith(magic)


def test_the_title_says_when_infection_outlasts_r0(stored):
    title = dengue.plot.auto(dengue.open_result(stored), ax=Figure().add_subplot()).get_title()
    assert "persists" in title and "$R_0$ = 0.914 < 1" in title


@pytest.mark.parametrize(
    ("name", "options", "remedy"),
    [
        ("figure.docx", [], ".png"),
        ("absent/figure.png", [], "Create it"),
        ("figure.png", ["--select", "I_W=1"], "Did you mean 'I_V'"),
        ("figure.png", ["--variable", "I_W"], "Did you mean 'I_V'"),
    ],
)
def test_bad_input_writes_nothing(stored, tmp_path, name, options, remedy):
    outcome = command(stored, "-o", tmp_path / name, *options)
    assert outcome.exit_code == 2 and remedy in outcome.stderr
    assert not list(tmp_path.iterdir())


def test_the_result_is_never_replaced(stored, tmp_path):
    (result := tmp_path / "result.png").write_bytes(stored.read_bytes())
    assert command(result, "-o", tmp_path / "." / "result.png").exit_code == 2
    assert result.read_bytes() == stored.read_bytes()


@pytest.mark.parametrize(
    ("task", "keys"),
    [
        (dengue.simulate, {"t_end": 10}),
        (dengue.simulate, {"t_end": 10, "times": "final"}),
        (dengue.equilibria, {}),
        (dengue.basins, {}),
        (dengue.stability, {"samples": 1}),
    ],
)
def test_an_unfinished_run_shows_what_is_missing(task, keys, tmp_path, monkeypatch):
    write, written = ChunkStore.save_part, []

    def fill_the_disk(self, job, part):
        if written:
            raise OSError("no room")
        written.append(part)
        return write(self, job, part)

    monkeypatch.setattr(ChunkStore, "save_part", fill_the_disk)
    path, grid = tmp_path / "result.nc", {"C_HV": [0.01, 0.02, 0.03, 0.04, 0.05, 0.06]}
    with pytest.raises(dengue.RunError):
        task(MODEL, parameters=grid, output=path, chunk_size=2, **keys, **QUIET)
    ax = dengue.plot.auto(dengue.open_result(path), ax=Figure().add_subplot())
    assert "missing (4)" in [text.get_text() for text in ax.get_legend().get_texts()]
    assert command(path, "-o", tmp_path / "figure.png").exit_code == 0
