"""On a map of stability, tell the verdicts that are theorems from those that were only sampled."""

import numpy as np
import xarray as xr
from matplotlib.colors import to_hex, to_rgb

from dengue_fast._plots import palette
from dengue_fast._plots.palette import Category
from dengue_fast._plots.picking import PlottedMembers

_PROVABLE = ("disease_free", "endemic", "dies_out", "persists")
_REFUTING = ("multistable", "depends_on_start")
_PALE = 0.4  # The share of its colour that sampled ground keeps. The rest is white.


def split_by_proof(members: PlottedMembers, proved: xr.DataArray) -> dict[int, Category]:
    """Give the proved members codes of their own, and return the categories in the order of the legend."""
    offset = max(members.names) + 1
    provable = [code for code, name in members.names.items() if name in _PROVABLE]
    members.codes = members.codes + offset * (proved.astype(bool) & members.codes.isin(provable))
    categories = {}
    for code, name in sorted(members.names.items()):
        usual = palette.category(name)
        if name in _PROVABLE:
            pale = to_hex(1 - _PALE * (1 - np.array(to_rgb(usual.colour))))
            categories[code + offset] = usual._replace(label=f"{usual.label}: proved")
            categories[code] = usual._replace(label=f"{usual.label}: only sampled", colour=pale)
        else:
            categories[code] = usual._replace(label=f"refuted: {usual.label}") if name in _REFUTING else usual
    return {code: category for code, category in categories.items() if code in members.counts}
