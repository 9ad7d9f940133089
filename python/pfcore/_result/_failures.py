"""What a result says of the calls that failed."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np

from pfcore._base._errors import warn
from pfcore._base._text import first_ten, printable
from pfcore._study._driver import Driver
from pfcore._study._outputs import Outputs
from pfcore._study._user_call import PENALTY, TIMED_OUT, WRONG_LENGTH


def with_failures(fields: dict[str, Any], driver: Driver, penalties: int) -> dict[str, Any]:
    failures = driver.failures + Counter({PENALTY.reason: penalties})
    if (count := failures[PENALTY.reason]) > 1:
        warn(
            f"fun gave a huge constant in {count:,} calls, which count as failed; return "
            "NaN for a failure, or if that is a real cost, add the rest of the value to it"
        )
    fields["message"] += _note(failures, driver.native.completed(), driver.outputs)
    return fields | {"njev": driver.derivatives, "nfail": failures.total()}


def _note(failures: Counter[str], calls: int, outputs: Outputs) -> str:
    if not outputs.width and np.any(outputs.never_finite):
        places = np.flatnonzero(outputs.never_finite)
        shown = first_ten(places.tolist())
        return (
            f"; residuals {shown} were not finite in any call: if those observations are "
            "missing, leave them out, or return a NumPy masked array that masks them"
        )
    counts = {
        TIMED_OUT.reason: failures[TIMED_OUT.reason],
        f"did not have the first one's {len(outputs.kept)} residuals": failures[
            WRONG_LENGTH.reason
        ],
    }
    note = "".join(f"; {count:,} evaluations {what}" for what, count in counts.items() if count)
    if 2 * failures.total() > calls:
        commonest = printable(failures.most_common(1)[0][0])
        note += (
            f"; {failures.total():,} of the {calls:,} evaluations failed, and the "
            f"commonest reason was: {commonest}"
        )
    return note
