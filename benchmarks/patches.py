"""A model of any size: hosts and vectors on a ring of patches, with five states in each."""

from collections import defaultdict

_SHARED = ["b = 0.3", "c = 0.3", 'gamma = "1/7"', 'mu = "1/(70*365)"', 'muv = "1/14"', "m = 0.01"]


def ring_of_patches(states: int) -> str:
    """The text of the model file."""
    count = states // 5
    tables: dict[str, list[str]] = defaultdict(list, parameters=list(_SHARED))
    for i in range(count):
        left, right = (i - 1) % count, (i + 1) % count
        tables["parameters"] += [f"N{i} = {10000 + 1000 * i}", f"M{i} = {20000 + 500 * i}"]
        tables["definitions"] += [
            f'h{i} = "b*S{i}*((1-2*m)*W{i}/N{i} + m*W{left}/N{left} + m*W{right}/N{right})"',
            f'v{i} = "c*V{i}*((1-2*m)*I{i} + m*I{left} + m*I{right})/N{i}"',
        ]
        tables["equations"] += [
            f'S{i} = "mu*N{i} - h{i} - mu*S{i}"',
            f'I{i} = "h{i} - (gamma+mu)*I{i}"',
            f'R{i} = "gamma*I{i} - mu*R{i}"',
            f'V{i} = "muv*M{i} - v{i} - muv*V{i}"',
            f'W{i} = "v{i} - muv*W{i}"',
        ]
        tables["infection"] += [f'I{i} = "h{i}"', f'W{i} = "v{i}"']
        tables["initial"] += [f'S{i} = "N{i} - {int(i == 0)}"', f"I{i} = {int(i == 0)}", f'V{i} = "M{i}"']
        tables["region"] += [
            f'people{i} = {{ states = ["S{i}", "I{i}", "R{i}"], total = "N{i}" }}',
            f'vectors{i} = {{ states = ["V{i}", "W{i}"], total = "M{i}" }}',
        ]
    return "\n".join([f'name = "patches{count}"', *("\n".join([f"[{name}]", *rows]) for name, rows in tables.items())])
