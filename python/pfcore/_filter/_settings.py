"""What the engines of a ``Filter`` share."""

from __future__ import annotations

from typing import Any

from pfcore import _core


def filter_options(settings: dict[str, Any]) -> _core.FilterOptions:
    options = _core.FilterOptions()
    if settings["method"] != "search":
        options.method = _core.Method.__members__[settings["method"]]
    options.resampling = _core.Resampling.__members__[settings["resampling"]]
    options.ranking = settings["selection"] == "ranking"
    for name in ("gamma", "damping", "delay", "recombination", "jitter", "seed"):
        setattr(options, name, settings[name])
    return options
