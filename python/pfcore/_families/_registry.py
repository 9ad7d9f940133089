"""The kinds of family, and getting a family back from its description in a file."""

from __future__ import annotations

from typing import Any

import numpy as np

from pfcore._families._flexible._kind import FlexibleKind
from pfcore._families._ising._kind import IsingKind
from pfcore._families._polynomial._kind import PolynomialKind
from pfcore._families._potentials._kind import PotentialsKind
from pfcore._families._potts._kind import PottsKind
from pfcore._families._tabular._kind import TabularKind
from pfcore._maxent._family import Family, MomentFamily
from pfcore._maxent._kind import FamilyKind, MomentKind

KINDS: tuple[FamilyKind[Any], ...] = (
    PolynomialKind(),
    IsingKind(),
    PotentialsKind(),
    FlexibleKind(),
    TabularKind(),
    PottsKind(),
)


def kind_of(family: object) -> FamilyKind[Any]:
    """Refuses anything but a family."""
    for kind in KINDS:
        if isinstance(family, kind.family_class):
            return kind
    names = ", ".join(kind.family_class.__name__ for kind in KINDS)
    got = (
        f"the class {family.__name__} itself" if isinstance(family, type) else type(family).__name__
    )
    raise ValueError(f"family must be an instance of one of {names}, got {got}")


def for_moments(family: object) -> tuple[MomentFamily, MomentKind[Any]]:
    """Refuses anything but a family that can match moments."""
    kind = kind_of(family)
    if not (isinstance(family, MomentFamily) and isinstance(kind, MomentKind)):
        raise ValueError(
            f"family {kind.family_class.__name__}() takes its form from rows of data, so only "
            "fit(data, family) can use it; to match moments, use Polynomial, Ising or Potentials"
        )
    return family, kind


def _kind_described(description: dict[str, Any]) -> FamilyKind[Any]:
    name = description.get("kind", PolynomialKind.name)
    return {kind.name: kind for kind in KINDS}[name]


def holds_code(description: dict[str, Any]) -> bool:
    return "samples" in description


def dim_of(description: dict[str, Any]) -> int:
    return _kind_described(description).described_dim(description)


def built_from(description: dict[str, Any]) -> Family:
    """For a family that holds no code."""
    return _kind_described(description).described(description)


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
