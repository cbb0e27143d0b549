"""`prove`, proof files, the command, and the theorems in `analyze` and `stability`."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

import dengue_fast
from dengue_fast import InputError, analyze, check_proof, matches, prove, stability
from dengue_fast._cli import main
from dengue_fast._proofs import attempts

MODEL = "therapeutic_vaccine"


def command(*words):
    return CliRunner().invoke(main, ["prove", *map(str, words)])


@pytest.fixture(scope="module")
def proof_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("proofs") / "proof.json"
    done = command(
        MODEL, "--preset", "endemic", "--set", "delta_H=1/1000", "--range", "C_HV=0:0.06", "-o", path, "--json"
    )
    assert done.exit_code == 0, done.output
    assert json.loads(done.stdout)["claim"] == "dies_out"
    return path


def test_a_proof_file_holds_the_model_and_the_values(proof_file):
    document = json.loads(proof_file.read_text())
    assert document["model"] == dengue_fast.load_model(MODEL).text
    assert document["parameters"] == {
        "theta": 0.8,
        "eta_H": 0.2,
        "omega_H": 0.9,
        "delta_H": "1/1000",
        "C_HV": [0, 0.06],
    }
    done = command("--check", proof_file)
    assert done.exit_code == 0
    assert "holds" in done.output.splitlines()[0]
    assert "any C_HV from 0 to 0.06" in " ".join(done.output.split())


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("0.06]", "0.07]"),
        ("- (mu_V + delta_V) * I_V", "- 0.5 * (mu_V + delta_V) * I_V"),
        ('"claim": "dies_out",\n', '"claim": "endemic",\n'),
        ('"format": 1', '"format": 2'),
        ('"format": 1', '"model": "", "format": 1'),
        ('"certificate"', '"other"'),
        ("[equations]", "[equation]"),
        ('"format": 1', "[" * 100_000),
    ],
    ids=lambda text: text[:20],
)
def test_a_changed_file_is_refused(proof_file, tmp_path, old, new):
    text = proof_file.read_text()
    assert old in text
    (tmp_path / "changed.json").write_text(text.replace(old, new))
    done = command("--check", tmp_path / "changed.json")
    assert done.exit_code == 1
    assert "is refused" in " ".join(done.output.split())


def test_the_statement_names_the_starts_that_it_leaves_out():
    proof = prove("treatment")
    text = " ".join(proof.statement.split())
    assert (proof.claim, proof.equilibria, proof.reason) == ("endemic", 3, None)
    assert "at which A_m, S_m and I_m are all 0, or at which I_h and I_m are all 0" in text
    assert "Lyapunov function" in text
    assert proof.latex.count("$") % 2 == 0
    assert proof.latex.count("{") == proof.latex.count("}")


def test_a_models_name_stays_text_in_latex():
    text = dengue_fast.load_model("preventive_vaccine").text.replace('"preventive_vaccine"', r"'50% \input{x}'")
    assert r"\texttt{50\% \textbackslash{}input\{x\}}" in prove(text).latex


def test_a_false_claim_gets_a_counterexample(tmp_path):
    done = command(MODEL, "--preset", "bistable", "--json", "-o", tmp_path / "proof.json")
    fields = json.loads(done.stdout)
    assert (done.exit_code, fields["claim"], fields["equilibria"]) == (0, None, 3)
    assert "false" in fields["reason"]
    assert not (tmp_path / "proof.json").exists()
    end = dengue_fast.simulate(MODEL, preset="bistable", initial=fields["counterexample"], t_end=2e4, times="final")
    assert end.I_H.item() == pytest.approx(6.72145, rel=1e-4)


def test_extinction_needs_no_extra(monkeypatch):
    monkeypatch.setattr(attempts, "has_flint", lambda: False)
    proof = prove(MODEL)
    assert (proof.claim, proof.equilibria) == ("dies_out", None)
    assert "pip install python-flint" in prove(MODEL, "endemic", effort=0.05).reason
    assert not analyze(MODEL).complete


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"ranges": {"C_HV": (0.1, 0)}}, "runs downwards"),
        ({"ranges": {"C_HV": 0.1}}, "Give .low, high."),
        ({"ranges": {"C_VH": (0, 1)}}, "C_HV"),
        ({"ranges": {"S_H": (0, 1)}}, "S_H"),
        ({"ranges": {"theta": (0, 2)}}, "at most 1"),
        ({"ranges": {"C_HV": (0, 1)}, "parameters": {"C_HV": 1}}, "both a value and a range"),
        ({"preset": "endemc"}, "endemic"),
        ({"effort": 0}, "above 0"),
    ],
)
def test_bad_input_is_explained(keys, message):
    with pytest.raises(InputError, match=message):
        prove(MODEL, **keys)


def test_the_command_guards_its_files(tmp_path):
    model = tmp_path / "model.toml"
    model.write_text(dengue_fast.load_model(MODEL).text)
    for words in ([model, "-o", model], [], ["--check", tmp_path / "none"], [MODEL, "--range", "C_HV=1"]):
        assert command(*words).exit_code == 2
    assert model.read_text() == dengue_fast.load_model(MODEL).text
    assert check_proof(model).claim is None


def test_analyze_confirms_its_list_of_equilibria():
    report = analyze(MODEL, "bistable")
    assert (report.complete, report.equilibria_count) == (True, 3)
    assert "exact count" in repr(report)


def test_stability_marks_theorems_whatever_the_chunks():
    """The fold is at C_HV = 0.0937, and R0 is 1 at 0.1094."""
    keys = {"preset": "bistable", "parameters": {"C_HV": [*np.linspace(0.005, 0.01, 8), 0.1]}, "samples": 8}
    whole, pieces = (stability(MODEL, prove=True, workers=1, chunk_size=size, **keys) for size in (72, 20))
    assert whole.proved.values.tolist() == [True] * 8 + [False]
    assert whole.proved.equals(pieces.proved)
    assert matches(whole.disease_verdict, "dies_out")[:8].all()
    legend = dengue_fast.plot.stability_map(whole).figure.findobj(lambda each: hasattr(each, "get_text"))
    texts = " ".join(each.get_text() for each in legend)
    assert "proved" in texts
    assert "refuted" in texts


def test_stability_proves_an_endemic_verdict_and_stores_it(tmp_path):
    keys = {"preset": "endemic", "parameters": {"C_HV": [0.05, 0.1]}, "samples": 4, "workers": 1}
    result = stability(MODEL, prove=True, output=tmp_path / "out.nc", **keys)
    assert result.proved.dtype == bool
    assert result.proved.all()
    assert matches(result.disease_verdict, "persists").values.tolist() == [False, True]
