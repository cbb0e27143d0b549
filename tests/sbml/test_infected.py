import pytest

from dengue_fast._loading.loading import find_model
from sbml_writer import equations

CASES = {
    "vectors": (
        "b c",
        {
            "a": "1 - a - 2 * a * c",
            "b": "2 * a * c - 3 * b",
            "m": "m * (1 - m) - m * b",
            "c": "m * b - c",
            "r": "b - r",
        },
    ),
    "two strains": ("x y", {"s": "1 - s - s * x - 2 * s * y", "x": "s * x - 0.5 * x", "y": "2 * s * y - y"}),
    "a reservoir": ("x w", {"s": "1 - s - s * w / (1 + w)", "x": "s * w / (1 + w) - x", "w": "3 * x - w"}),
    "an immune response": (
        "y v",
        {"x": "1 - x - x * v", "y": "x * v - y - y * z", "v": "5 * y - v - x * v", "z": "0.1 * y * z - z"},
    ),
    "cells that the infected make": (
        "y v",
        {"x": "0.1 * y + x / (x + y) - x - x * v", "y": "x * v - y", "v": "5 * y - v - x * v"},
    ),
    "a class that infects nobody": (
        "x hospitalised",
        {"s": "-s * x", "x": "s * x - x", "hospitalised": "x - hospitalised", "r": "hospitalised"},
    ),
    "a predator": ("y", {"x": "x * (1 - x) - x * y - x * p", "y": "x * y - 0.2 * y", "p": "0.3 * x * p - 0.1 * p"}),
    "a share that falls ill": (
        "x y",
        {"s": "1 - s - s * x - s * y", "x": "0.4 * s * x - 0.1 * x", "y": "s * y - 0.5 * y", "r": "0.6 * s * x - r"},
    ),
    "a switch": ("x", {"s": "-s * x * (1 - (1 if TIME > 9 else 0))", "x": "s * x * (1 - (1 if TIME > 9 else 0)) - x"}),
    "imported cases": ("E I", {"S": "1 - S - S * I", "E": "0.01 + S * I - E", "I": "E - I", "R": "I - R"}),
    "no susceptibles": ("I_h I_v", {"I_h": "2 * I_v * (1 - I_h) - I_h", "I_v": "I_h * (1 - I_v) - I_v"}),
    "logistic growth": ("", {"x": "x * (1 - x)"}),
    "an enzyme": ("", {"S": "C - E * S", "E": "3 * C - E * S", "C": "E * S - 3 * C", "P": "2 * C"}),
}


@pytest.mark.parametrize("case", CASES)
def test_the_proposal(case):
    infected, rates = CASES[case]
    assert list(find_model(equations({}, **rates)).infection) == infected.split()
