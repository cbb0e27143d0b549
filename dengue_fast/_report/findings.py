"""The fields of a report."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from dengue_fast._bifurcations.threshold import Threshold
from dengue_fast._equilibria.keyed import KeyedFields

if TYPE_CHECKING:
    from dengue_fast._formulas.results import Formulas, R0Check


@dataclass(frozen=True)
class Equilibrium(KeyedFields):
    """One equilibrium in a report, with its eigenvalues and the classical tests of its stability."""

    kind: str  # "disease_free", "endemic", or "equilibrium" in a model without infection.
    stable: bool
    growth_rate: float  # The largest real part among the eigenvalues.
    state: dict[str, float]
    eigenvalues: list[complex]
    routh_hurwitz: dict[str, Any] | None
    compound_test: dict[str, Any] | None
    invasion_number: float | None = None  # R0 here, for the infections that it lacks.


@dataclass(frozen=True)
class Findings(KeyedFields):
    """What `analyze` found at one parameter point. `analysis.Report` adds the ways to print it."""

    model: str
    parameters: dict[str, float]
    R0: float | None  # None for a general ODE, and NaN where it does not exist.
    R0_averaged: float | None  # None without forcing.
    disease_free: dict[str, float] | None
    sensitivity: dict[str, float]  # (p / R0) dR0/dp, for each parameter p.
    equilibria: list[Equilibrium]
    threshold: Threshold | None
    notes: list[str]
    new_infections: dict[str, str] | None = None  # By infected state, where the terms were derived.
    definitions: dict[str, str] | None = None  # The definitions that these terms use.
    formulas: Formulas | None = None
    R0_check: R0Check | None = None
    R0_initial: float | None = None  # At time 0, where R0 is that of other, final equations.
    R0_strains: dict[str, float] | None = None  # Of each strain on its own, where an index tells them apart.
    equilibria_count: int | None = None  # Of the non-negative equilibria, where they were counted exactly.
    complete: bool = False  # Whether that count shows that `equilibria` lists them all.
