"""The built-in models and example sweeps: ordinary files, found by listing their folders."""

from pathlib import Path


def _listed(folder: str) -> dict[str, Path]:
    return {path.stem: path for path in sorted((Path(__file__).parent / folder).glob("*.toml"))}


MODELS, SWEEPS = _listed("models"), _listed("sweeps")
