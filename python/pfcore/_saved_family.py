"""Getting a family back from its description in a file."""

from __future__ import annotations

from typing import Any

import numpy as np

from ._family import Family
from ._ising import Ising
from ._polynomial import Polynomial


def holds_code(description: dict[str, Any]) -> bool:
    return "samples" in description


def dim_of(description: dict[str, Any]) -> int:
    return int(description["n"]) if "n" in description else len(description["support"])


def built_from(description: dict[str, Any]) -> Family:
    """For a family that holds no code."""
    if description.get("kind") == "ising":
        return Ising(description["n"])
    return Polynomial(**description)


def check_same(name: str, family: Family, description: dict[str, Any], path: object) -> None:
    ours = family._description()
    different = [key for key in ours if key != "samples" and ours[key] != description.get(key)]
    if not different and not _agree(ours.get("samples", []), description.get("samples", [])):
        different = ["fn or log_reference"]
    if different:
        raise ValueError(
            f"{name} is not the one that {path} was saved with: see its {different[0]}"
        )


def _agree(ours: list[float | None], saved: Any) -> bool:
    try:
        a, b = np.array(ours, dtype=float), np.array(saved, dtype=float)
    except (TypeError, ValueError, OverflowError):
        return False
    return a.shape == b.shape and bool(np.allclose(a, b, rtol=1e-9, atol=1e-12, equal_nan=True))
