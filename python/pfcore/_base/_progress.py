"""Progress bars, shown only on a terminal and only for work that takes a while."""

from __future__ import annotations

from typing import Any


def progress_bar(total: int | None, unit: str, enabled: bool = True) -> Any:
    from tqdm import tqdm

    class Bar(tqdm):  # type: ignore[type-arg]
        monitor_interval = 0  # No background thread, which a fork would lose.

    return Bar(total=total, unit=unit, disable=None if enabled else True, delay=0.5, leave=False)
