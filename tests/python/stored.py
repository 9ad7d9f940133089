"""The code and data behind the files in samples/. Pickles name these functions, so they stay."""

from pathlib import Path

import numpy as np

SAMPLES = Path(__file__).parent / "samples"
ROWS = np.random.default_rng(0).gamma(9, size=(200, 3))
SPINS = np.repeat([[0, 0], [0, 1], [1, 0], [1, 1]], [10, 20, 30, 40], axis=0)
SEARCH = {"x0": [-1.2, 1], "pass_rng": True, "seed": 0, "max_nfev": 600}


def identity(x):
    return x


def gamma_potentials(x):
    return np.hstack([x, np.log(x)])


def log_prior(x):
    return -0.01 * (x**2).sum(axis=1)


def residuals(x, rng):
    return np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]]) + 0.01 * rng.standard_normal(2)


def misfit(x, rng):
    return np.append(residuals(x, rng), 1)


def bowl(x, rng):
    return (x[0] - 1) ** 2 + 5 * (x[1] - 1) ** 2 + 0.01 * rng.standard_normal()


def exact_bowl(x, rng):
    return (x[0] - 1) ** 2 + 5 * (x[1] - 1) ** 2


def bowl_gradient(x, rng):
    return np.array([2, 10]) * (x - 1) + 0.01 * rng.standard_normal(2)


def towards_ones(x, damping, rng):
    return x + 0.3 * (1 - x)


def readings(p, rng):
    return {"y": rng.normal(p["level"], 1, 4)}


def people():
    import pandas as pd

    rng = np.random.default_rng(0)
    grade, works = rng.integers(3, size=400), rng.random(400) < 0.7
    return pd.DataFrame(
        {
            "home": rng.choice(["flat", "house", "farm"], 400, p=[0.5, 0.4, 0.1]).tolist(),
            "grade": pd.Categorical.from_codes(grade, ["low", "middle", "high"], ordered=True),
            "works": works,
            "visits": rng.poisson(1 + grade),
            "wage": (works * rng.lognormal(2.5 + grade / 3, 0.3)).round(2),
            "height": np.where(rng.random(400) < 0.1, np.nan, rng.normal(170, 9, 400).round(1)),
            "day": pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.integers(366, size=400), "D"),
        }
    )
