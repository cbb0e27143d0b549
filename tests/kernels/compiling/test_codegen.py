from dengue_fast._loading.loading import find_model
from dengue_kernels.ode.integrator import METHODS, Control, integrator
from dengue_kernels.vector import program


def test_no_name_from_a_model_reaches_its_code():
    system = find_model('name = "m"\nparameters."β₀" = 1\nequations.SystemExit = "β₀ * SystemExit"').system
    for method in METHODS.values():
        source = program.traced(lambda method=method: integrator(system, Control(adaptive=True)).trace(method), 8)
        assert "fmul" in source
        assert "SystemExit" not in source
        assert "β" not in source
