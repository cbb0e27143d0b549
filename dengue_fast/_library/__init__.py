"""The objects that Python users hold: a model with its Numba functions, and the simulator."""
