"""Bifurcation diagrams: branches of equilibria and of cycles along one parameter. `diagrams` is the way in."""
