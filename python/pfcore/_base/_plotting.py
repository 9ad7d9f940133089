"""What the figures share: their colours, and the frame of a corner plot."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

# Okabe and Ito's, which stay distinct under colour blindness.
BLUE, ORANGE = "#0072B2", "#D55E00"


def draw_corner(
    panels: Any,
    names: Sequence[str],
    limits: Sequence[Any],
    draw: Callable[[Any, int, int], object],
    *,
    label_inner: bool = False,
) -> None:
    """A variable on each panel of the diagonal, and a pair on each below it.

    ``panels`` is square, and may hold None above the diagonal. ``draw`` gets each panel, with the
    variables that run across it and up it.
    """
    for (row, column), panel in np.ndenumerate(panels):
        if column > row:
            if panel is not None:
                panel.set_axis_off()
            continue
        is_bottom, is_labelled = row == len(names) - 1, label_inner or column == 0
        panel.locator_params(nbins=4)
        draw(panel, column, row)
        panel.set_xlim(*limits[column])
        panel.set_xlabel(names[column] if is_bottom else "", parse_math=False)
        if column < row:
            panel.set_ylim(*limits[row])
            panel.set_ylabel(names[row] if is_labelled else "", parse_math=False)
        panel.tick_params(labelbottom=is_bottom, labelleft=is_labelled)
