"""The script that reruns the papers: its figures, its verdicts and its numbers."""

import subprocess
import sys
from pathlib import Path

from matplotlib.image import imread
from pytest import approx

from support import MULTIYEAR_ERROR, MULTIYEAR_SHARES

SCRIPT = Path(__file__).parents[1] / "scripts" / "reproduce_papers.py"
FIGURES = {
    "therapeutic_vaccine": ["fig1", "fig2", "bistability"],
    "preventive_vaccine": ["fig2", "fig3", "fig4", "fig5", "fig6"],
    "treatment": ["fig2", "fig3", "fig4"],
    "two_vectors": ["exclusion", "cycles"],
}
# Every claim that differs, with our answer. All the others must agree.
DIFFERENCES = {
    "therapeutic_vaccine": {
        "Fig. 1: R_f with section 2's N_V for N_H": approx([0.381], abs=5e-4),
        "Fig. 2: R_f with section 2's N_V for N_H": approx([0.514], abs=5e-4),
        "Theorem 6, Table 1: share of the region where L1 rises": approx([0.002], abs=5e-4),
        "Theorem 4, bistable: endemic equilibria": [2],
        "Theorem 5, bistable: stable endemic equilibria": [1],
        "Theorem 6, bistable: the four starts end": "endemic",
        "Theorem 6, bistable: share of the region that ends endemic": approx([0.936], abs=0.003),
    },
    "preventive_vaccine": {
        "Equation (24): R0": approx([0.00476325]),
        "Theorem 2: share of the region where condition H2 fails": approx([0.04825], abs=0.002),
    },
    "treatment": {
        "Table 1: R0 is most sensitive to": "mu_m",
        "Table 1: R0 is least sensitive to": "mu_h",
        "Fig. 2: endemic S_h": approx([0.078838]),
        "Fig. 2: endemic I_h": approx([9.7056e-5]),
        "Fig. 2: endemic T_h": approx([0.0024819]),
        "Fig. 2: endemic R_h": approx([0.91858]),
        "Fig. 3(a): S_h in time": approx([0.05, 0.0524], abs=5e-4),
    },
    "two_vectors": {
        "Theorem 2, unforced: species that stay infected": [1],
        "Theorem 2, with seasons: the region ends": "periodic",
        "Theorem 2, multiyear: attractors": [2],
    },
}
FINDINGS = {
    "therapeutic_vaccine": {
        "Fig. 2: I_H after one year and after ten": approx([2.08, 0.379], rel=2e-3),
        "Fig. 2: endemic I_H, and its growth rate a day": approx([0.23726, -2.58e-4], rel=1e-3),
        "Table 1: dL1/dt at (100 0 10 0 0 1000 0 0)": approx([5.2239]),
        "Bistable: R_f": approx([0.91397], abs=5e-6),
        "Bistable: stable endemic I_H": approx([6.72145]),
        "Bistable: least I_V that makes dengue persist": approx([65.742], abs=2e-3),
        "Bistable: C_HV at R_f = 1": approx([0.1094122]),
        "Bistable: C_HV and R_f at the fold": approx([0.0937199, 0.856576]),
        "delta_H at which the bifurcation turns backward": approx([0.287]),
    },
    "treatment": {
        "R0": approx([3.562124]),
        "Start 1: least I_h, and its day": approx([3.549e-10, 895.5], rel=1e-3, abs=0),
        "An outbreak among the susceptible: least I_h, and its day": approx([5.323e-44, 2378], rel=1e-3, abs=0),
    },
    "two_vectors": {
        "R0 with seasons, and from averaged rates": approx([2.091972, 2.091389]),
        "Unforced: R0 of aegypti and of albopictus": approx([2.091389, 1.568541]),
        "Multiyear, the 365-day cycle: S at whole years, sorted": approx([8179.80], abs=0.05),
        "Multiyear, the 365-day cycle: share of the starts": approx([MULTIYEAR_SHARES["1"]], abs=MULTIYEAR_ERROR),
        "Multiyear, the 1095-day cycle: S at whole years, sorted": approx([6823.49, 8302.56, 9603.81], abs=0.05),
        "Multiyear, the 1095-day cycle: share of the starts": approx([MULTIYEAR_SHARES["3"]], abs=MULTIYEAR_ERROR),
    },
}
AGREEMENTS = {"therapeutic_vaccine": 7, "preventive_vaccine": 4, "treatment": 21, "two_vectors": 2}
PROVED = {"therapeutic_vaccine": 2, "preventive_vaccine": 2, "treatment": 2, "two_vectors": 3}


def run_script(folder):
    return subprocess.run([sys.executable, SCRIPT, folder], capture_output=True, encoding="utf-8")


def numbers_or_words(cell):
    try:
        return [float(part) for part in cell.replace(" to ", ", ").split(", ")]
    except ValueError:
        return cell


def answers(printed, model, verdict):
    """Our answer to each claim in one paper's table that has this verdict."""
    (section,) = (part for part in printed.split("## ") if part.startswith(model))
    rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in section.splitlines() if line.startswith("| ")]
    return {claim: numbers_or_words(ours) for claim, _, ours, given in rows if given == verdict}


def test_the_papers_are_reproduced(tmp_path):
    """One test, so that the script runs once however the tests are shared among processes."""
    folder = tmp_path / "new" / "figures"
    done = run_script(folder)
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("Warning") == done.stderr.count("see sensitive_fraction") == 1  # That of multiyear.

    expected = {f"{model}_{name}.png" for model, names in FIGURES.items() for name in names}
    assert {path.name for path in folder.iterdir()} == expected
    assert all(imread(folder / name).std() > 0 for name in expected)
    for model in FIGURES:
        assert answers(done.stdout, model, "differs") == DIFFERENCES[model]
        assert len(answers(done.stdout, model, "agrees")) == AGREEMENTS[model]
        assert len(answers(done.stdout, model, "proved")) == PROVED[model]
        assert not answers(done.stdout, model, "open")
    refuted = answers(done.stdout, "therapeutic_vaccine", "refuted")
    assert refuted == {"Theorem 6, bistable": "neither is proved; equilibria: 3"}
    for model, findings in FINDINGS.items():
        assert answers(done.stdout, model, "") == findings


def test_a_file_is_refused_as_the_folder(tmp_path):
    (tmp_path / "taken").touch()
    done = run_script(tmp_path / "taken")
    assert done.returncode == 2
    assert "cannot make the folder" in done.stderr
