"""The tasks agree with each other and with SciPy on random models. For a longer hunt, set RANDOM_MODELS=first:last."""

import os

import numpy as np
import pytest

from dengue_fast import analyze, basins, equilibria, matches, simulate, stability
from random_models import RandomModel
from support import names

SEEDS = range(*map(int, os.environ.get("RANDOM_MODELS", "0:8").split(":")))
BETAS = [0.04, 0.09, 0.2, 0.45, 1.1]


def states(result, model, prefix):
    """With shape (points, places, states)."""
    return np.stack([result[prefix + state].values for state in model.core], axis=-1)


def is_among(y, listed, size):
    return np.isclose(y, listed, rtol=1e-4, atol=1e-9 * size).all(axis=1).any()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", SEEDS)
def test_the_tasks_agree(seed, caplog):
    model, keys = RandomModel(seed), {"parameters": {"beta": BETAS}, "workers": 1, "progress": False}
    print(model.text)
    listed = equilibria(model.text, max_equilibria=24, **keys)
    reached = basins(model.text, start="region", samples=8, **keys)
    judged = stability(model.text, samples=8, **keys)
    run = simulate(model.text, start="region", samples=2, variables=["R0"], t_end=1, **keys)
    for other in (reached, judged, run):
        assert other.R0.values == pytest.approx(listed.R0.values, rel=1e-9)
    report = analyze(model.text, parameters={"beta": BETAS[2]})
    assert pytest.approx(listed.R0[2].item(), rel=1e-9) == report.R0
    assert not any("R0" in line or "model text" in line for line in caplog.messages if "Compiling" not in line)

    found, attractors = states(listed, model, "equilibrium_"), states(reached, model, "attractor_")
    for point, beta in enumerate(BETAS):
        peer, roots, r0 = model.at(beta), found[point][~np.isnan(found[point, :, 0])], listed.R0[point].item()
        assert all(map(peer.is_at_rest, roots))
        assert peer.totals @ roots.T == pytest.approx(np.full((len(peer.totals), len(roots)), model.size))
        healthy = roots[0]  # The largest of the disease-free states.
        assert healthy[np.isin(model.core, model.hosts)].sum() == pytest.approx(model.size)
        expected, growth = peer.r0(healthy)
        assert r0 == pytest.approx(expected, rel=1e-5)
        assert (r0 > 1) == (growth > 0)

        status, verdict = names(listed.equilibria_status)[point], names(judged.disease_verdict)[point]
        burns_out = model.demography == "closed" and "R" in model.core and "waning * R" not in model.rates["S"]
        assert status == ("not_isolated" if burns_out else "complete")
        if burns_out:
            assert verdict == "dies_out"
            continue
        steady = matches(reached.attractor_kind[point], "endemic") | matches(
            reached.attractor_kind[point], "disease_free"
        )
        stable = found[point][listed.stable[point].values]
        extinct = [not y.any() for y in attractors[point][steady.values]]  # There the equations may be 0 / 0.
        for y in attractors[point][steady.values]:
            assert is_among(y, stable, model.size) or not y.any()
        for y in peer.positive_roots(12):
            assert is_among(y, roots, model.size)
        if any(extinct):
            continue
        stays = matches(listed.equilibrium_kind[point], "endemic") & listed.stable[point]
        if r0 > 1 or stays.any():
            assert verdict == ("persists" if r0 > 1 else "depends_on_start")
        assert judged.counterexample_S[point].notnull() == (verdict == "depends_on_start")

        place = reached.attractor_id[point, 0].item()
        assert place >= 0
        if steady[place]:
            start = [reached[f"initial_{state}"][0].item() if state != "M" else model.size for state in model.core]
            end = peer.end(start, 3 * reached.settling_time[point, 0].item() + 2e4)
            assert end == pytest.approx(attractors[point, place], rel=1e-2, abs=1e-4 * model.size)
