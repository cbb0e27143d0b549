import pytest

DRAWN = """
model = "therapeutic_vaccine"
preset = "bistable"
[parameters]
C_HV = { values = [0.08, 0.1, 0.12] }
"""
SWEEPS = {
    "simulate": """
        theta = { uniform = [0, 1] }
        [initial]
        I_V = [10, 200]
        [sampling]
        samples = 25
        [output]
        times = [10, 100]
        summaries = ["I_H"]
        variables = ["I_H", "N_H", "R0"]""",
    "equilibria": """
        delta_H = { normal = [1, 0.3] }
        [sampling]
        samples = 50""",
    "basins": """
        [initial]
        I_H = { loguniform = [1e-3, 100] }
        I_V = { loguniform = [1e-3, 100] }
        E_V = 0
        [sampling]
        samples = 50
        method = "lhs" """,
    "stability": """
        [sampling]
        samples = 50
        [output]
        critical = "I_V"
        [lyapunov]
        function = "E_H + I_H + I_V" """,
}


@pytest.fixture(params=SWEEPS)
def sweep(request, tmp_path):
    """A sweep file of 150 members, for each task."""
    path = tmp_path / "sweep.toml"
    path.write_text(f'task = "{request.param}"{DRAWN}{SWEEPS[request.param]}\n')
    return path


def pytest_collection_modifyitems(items):
    """The longest first, so that no core is left idle at the end."""
    items.sort(key=lambda item: item.path.name not in ("test_benchmarks.py", "test_notebooks.py", "test_papers.py"))
