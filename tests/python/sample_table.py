"""A small table, as numbers and as text."""

import numpy as np

X = np.round(np.random.default_rng(0).gamma(4, size=(60, 2)), 2)


def lines(delimiter=",", header=("größe", "waiting")):
    return [delimiter.join(map(str, row)) for row in ([header] if header else []) + X.tolist()]


def text(rows, end="\n"):
    return end.join(rows) + end
