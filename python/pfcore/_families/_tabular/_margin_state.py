"""A margin's part of a model's file."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from pfcore import _core
from pfcore._base import _checks
from pfcore._base._checks import Array
from pfcore._families._tabular._margins import CategoryMargin, Grid, Margin, OrderedMargin
from pfcore._families._tabular._tails import Pareto, Smooth


def saved(margin: Margin, prefix: str, arrays: dict[str, Array]) -> dict[str, Any]:
    if isinstance(margin, CategoryMargin):
        arrays |= {prefix + "codes": margin.codes, prefix + "shares": margin.shares}
        return {}
    arrays[prefix + "atoms"] = np.concatenate([margin.atoms, margin.masses, margin.point_masses])
    if margin.smooth is not None:
        arrays[prefix + "splines"] = _core.FlexibleDensity([margin.smooth.splines]).write()[
            "margins"
        ]
    return {
        "atoms": len(margin.atoms),
        "smooth": margin.smooth is not None,
        "tails": margin.smooth.tails if margin.smooth else (),
        "grid": dataclasses.asdict(margin.grid),
        "loc": margin.loc,
        "scale": margin.scale,
    }


def _margin_from(stream: Array) -> _core.Margin:
    no_dependences = np.array([0.0, 1.0])
    return _core.FlexibleDensity({"margins": stream, "dependences": no_dependences}).margins[0]


def restored(header: dict[str, Any], prefix: str, arrays: dict[str, Array]) -> Margin:
    own = {
        name.removeprefix(prefix): each for name, each in arrays.items() if name.startswith(prefix)
    }
    if "codes" in own:
        return CategoryMargin(own["codes"], own["shares"].reshape(own["codes"].shape))
    tails = _checks.finite("a margin's tails", header.get("tails", [])).reshape(-1, 5)
    paretos = tuple(Pareto(*each) for each in tails.tolist())
    smooth = Smooth(_margin_from(own["splines"]), paretos) if header["smooth"] else None
    atoms, masses, point_masses = own["atoms"].reshape(3, header["atoms"])
    grid, loc, scale = Grid(**header["grid"]), float(header["loc"]), float(header["scale"])
    _checks.finite("a margin", [*own["atoms"], loc, 1 / scale, *dataclasses.astuple(grid)])
    total = masses.sum()
    if (
        (masses <= 0).any()
        or scale <= 0
        or (tails[:, 2:] <= 0).any()
        or grid.step < 0
        or not (total < 1 if smooth else abs(total - 1) < 1e-9)
        or (np.diff(atoms) <= 0).any()
    ):
        raise ValueError("a margin's masses are no distribution")
    return OrderedMargin(atoms, masses, point_masses, grid, smooth, loc, scale)
