"""One value of [parameters] or [initial] that is a table: a grid or a draw."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dengue_fast._errors import InputError, shown, suggest
from dengue_fast._language.parser import constant
from dengue_fast._model.spec import Quantity
from dengue_kernels.arrays import Array

LONGEST_GRID = 10_000_000
# The kinds of grids and draws, each with what its list holds.
GRIDS = {"linspace": "first, last, count", "logspace": "first, last, count", "values": ""}
DRAWS = {
    "uniform": "low, high",
    "loguniform": "low, high",
    "normal": "mean, sd",
    "lognormal": "mu, sigma",
    "triangular": "low, mode, high",
}
_LEAST_INSIDE = 1e-6  # A distribution with less than this share in the allowed range is taken for a slip.
_LOG_OF_LARGEST = 700  # exp overflows a little above.


@dataclass(frozen=True)
class Draw:
    """A distribution, as the function that turns uniform numbers into its values, and as text for people."""

    quantile: Callable[[Array], Array]
    text: str


def grid_or_draw(entry: Mapping[str, Any], about: Quantity, where: str) -> Array | Draw:
    """Return the values of a grid, or the distribution of a draw. `about` has the allowed range."""
    if "scipy" in entry:
        return _scipy_draw(entry, about, where)
    kind, numbers = _kind_and_numbers(entry, GRIDS | DRAWS, where)
    if kind in GRIDS:
        return grid(entry, about, where)
    where = f"{where}.{kind}"
    text = f"{kind}({', '.join(f'{x:g}' for x in numbers)})"
    if kind == "normal":
        return Draw(_normal(numbers[0], numbers[1], about, where), text)
    if kind == "lognormal":
        return Draw(_lognormal(numbers[0], numbers[1], about, where), text)
    about.check(numbers, where)
    low, high = numbers[0], numbers[-1]
    if (np.diff(numbers) < 0).any():
        raise InputError(f"{where} is out of order. Give [{DRAWS[kind]}], from least to greatest.")
    if kind == "loguniform" and low <= 0:
        raise InputError(f"{where} starts at {low:g}. Give limits above 0: the values, not their logarithms.")

    def quantile(u: Array) -> Array:
        if kind == "uniform":
            return np.minimum(low + (high - low) * u, high)
        if kind == "loguniform":
            return np.clip(np.exp(math.log(low) + (math.log(high) - math.log(low)) * u), low, high)
        # The triangular distribution.
        rise, fall, span = numbers[1] - low, high - numbers[1], high - low
        return np.where(u * span < rise, low + np.sqrt(u * span * rise), high - np.sqrt((1 - u) * span * fall))

    return Draw(quantile, text)


def grid(entry: Mapping[str, Any], about: Quantity, where: str) -> Array:
    """Return the values of an entry with `linspace`, `logspace` or `values`."""
    kind, numbers = _kind_and_numbers(entry, GRIDS, where)
    where = f"{where}.{kind}"
    if kind != "values":
        first, last, count = numbers
        if not (1 <= count <= LONGEST_GRID and count.is_integer()):
            fault = "is an empty grid" if count < 1 else f"has a count of {count:g}"
            raise InputError(
                f"{where} {fault}. Give [first, last, count], with a whole count from 1 to {LONGEST_GRID:,}."
            )
        if kind == "logspace" and min(first, last) <= 0:
            raise InputError(f"{where} needs ends above 0. Give the first and last values, not their logarithms.")
        numbers = (np.linspace if kind == "linspace" else np.geomspace)(first, last, int(count))
    elif not len(numbers):
        raise InputError(f"{where} is an empty grid. Give at least one value.")
    about.check(numbers, where)
    return numbers


def _kind_and_numbers(entry: Mapping[str, Any], kinds: Mapping[str, str], where: str) -> tuple[str, Array]:
    """Return the entry's one key, which must be among `kinds`, and its list of numbers."""
    for key in entry:
        if key not in kinds:
            raise InputError(f"{where}: unknown key {shown(key)}. {_hint(str(key), kinds)}")
    if len(entry) != 1:
        raise InputError(f"{where} has {len(entry)} keys. Give exactly one of {', '.join(kinds)}.")
    ((kind, items),) = entry.items()
    if not isinstance(items, list) or (kinds[kind] and len(items) != kinds[kind].count(",") + 1):
        raise InputError(f"{where}.{kind} cannot be {shown(items)}. Give [{kinds[kind] or 'a list of numbers'}].")
    return kind, np.array([constant(item, f"{where}.{kind}") for item in items], float)


def _hint(key: str, kinds: Mapping[str, str]) -> str:
    """Return the remedy for an unknown key. The name of a distribution of SciPy's is no slip for one of ours."""
    import scipy.stats

    if key in ("file", "column", "times"):
        return "A value that follows data belongs under [series]."
    is_law = isinstance(getattr(scipy.stats, key, None), scipy.stats.rv_continuous | scipy.stats.rv_discrete)
    if is_law and "normal" in kinds:
        return f'For that law of scipy.stats, write {{ scipy = "{key}", args = [...] }}. {suggest("", kinds)}'
    return suggest(key, kinds)


def _lognormal(mu: float, sigma: float, about: Quantity, where: str) -> Callable[[Array], Array]:
    """Return the quantile function of a lognormal distribution, truncated to the allowed range."""
    from scipy.special import ndtr, ndtri

    if sigma <= 0 or abs(mu) + 9 * sigma > _LOG_OF_LARGEST:  # No draw lies nine sd from the mean.
        raise InputError(
            f"{where} cannot be [{mu:g}, {sigma:g}]. Give the mean and the sd of the value's natural logarithm, "
            "with an sd above 0."
        )
    return _truncated(
        lambda x: ndtr((math.log(x) - mu) / sigma) if x > 0 else 0.0,
        lambda p: np.exp(mu + sigma * ndtri(p)),
        about,
        where,
    )


def _normal(mean: float, sd: float, about: Quantity, where: str) -> Callable[[Array], Array]:
    """Return the quantile function of a normal distribution, truncated to the allowed range."""
    from scipy.special import ndtr, ndtri

    if sd <= 0:
        raise InputError(f"{where} has an sd of {sd:g}. Give [mean, sd], with an sd above 0.")
    return _truncated(lambda x: ndtr((x - mean) / sd), lambda p: mean + sd * ndtri(p), about, where)


def _scipy_draw(entry: Mapping[str, Any], about: Quantity, where: str) -> Draw:
    """Return the draw for an entry that names a distribution of scipy.stats, truncated to the allowed range."""
    import scipy.stats

    name, args, kwds = entry["scipy"], entry.get("args", []), entry.get("kwds", {})
    family = getattr(scipy.stats, str(name), None)
    is_distribution = isinstance(family, scipy.stats.rv_continuous | scipy.stats.rv_discrete)
    try:
        if family is None or not is_distribution or not entry.keys() <= {"scipy", "args", "kwds"}:
            raise TypeError
        frozen = family(*args, **kwds)
        if not math.isfinite(frozen.median()):
            raise ValueError
    except (TypeError, ValueError):
        raise InputError(
            f"{where} is not a scipy.stats distribution with valid numbers. Check its name and arguments."
        ) from None
    listed = ", ".join([*map(str, args), *(f"{key}={value}" for key, value in kwds.items())])
    return Draw(_truncated(frozen.cdf, frozen.ppf, about, where), f"scipy.stats.{name}({listed})")


def _truncated(
    cdf: Callable[[float], float], ppf: Callable[[Array], Array], about: Quantity, where: str
) -> Callable[[Array], Array]:
    """Return the quantile function of a distribution, given that its value lies in the allowed range."""
    low, high = cdf(np.nextafter(about.low, -np.inf)), cdf(about.high)
    if not high - low > _LEAST_INSIDE:
        raise InputError(f"{where} lies outside the allowed range, {about.low:g} to {about.high:g}. Move it inside.")
    return lambda u: np.clip(ppf(np.minimum(low + (high - low) * u, 1 - 2**-53)), about.low, about.high)
