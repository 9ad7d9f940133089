"""Checkpoints of versions 1 and 2, as the fields of version 3.

Those versions hold streams of numbers in a fixed order. The layouts here are theirs, and must never
change. What is carried over is the log, the points, the history and the answer: the optimisers
start afresh from those. The outputs that they saved for an unfinished step have no points beside
them, so only the record of calls is used.
"""

from __future__ import annotations

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from pfcore._base._checks import Array
from pfcore._study._variables import Variables

_NONE = np.empty((0, 1))
_DONE = 2
# The stages of a particle in version 1.
_RESTING, _POLISHING = 3, 5
_CONVERGED, _OUT_OF_BUDGET, _NO_VALUE = 0, 1, 4


def is_old(arrays: dict[str, Array]) -> bool:
    return "history" in arrays


class _Point(NamedTuple):
    x: Array
    value: float = np.inf
    noise: float = 0.0
    residuals: Array = _NONE
    jacobian: Array = _NONE
    warm_start: Array = _NONE
    replicates: Array = _NONE


class _Stream:
    def __init__(self, arrays: dict[str, Array], name: str) -> None:
        self._numbers, self._name, self._place = arrays[name], name, 0

    def take(self, count: float) -> Array:
        if not (0 <= count <= len(self._numbers) - self._place and count == int(count)):
            raise ValueError(f"its '{self._name}' entry is damaged")
        self._place += int(count)
        return self._numbers[self._place - int(count) : self._place]

    def read(self, layout: str) -> list[Any]:
        """An item for each letter: n a number, m a matrix, p a point, l a list of numbers."""
        items: list[Any] = []
        for letter in layout.replace(" ", ""):
            if letter == "n":
                items.append(float(self.take(1)[0]))
            elif letter == "m":
                rows, columns = self.take(2)
                items.append(self.take(rows * columns).reshape(int(columns), int(rows)).T)
            elif letter == "p":
                items.append(_Point(*self.read("mnnmmmm")))
            else:
                items.append(self.take(self.take(1)[0]))
        return items

    def one(self, letter: str) -> Any:
        return self.read(letter)[0]

    def skip_optimiser(self) -> None:
        kind = self.read("n pnnn")[0]
        if kind in (0, 1):  # The evolution strategy
            fitted = self.read("nn mmmmmmmnn mmn")[-2].size
            self.read(("mm" if fitted else "") + "mmmnnnn nmmmn pp nnnnnnn")
        elif kind in (2, 3):  # Levenberg-Marquardt, quasi-Newton
            has_derivative, has_more = self.read("mmlnn m nnnnn nn n n")[-2:]
            self.read(("mnmm" if kind == 2 else "mmmmn") if has_more else "")
            if kind == 2 and has_derivative and self.read("mnnn")[-1]:
                self.read("mmp")
        else:  # Stochastic approximation of two kinds, the regression, the user's map
            self.read({4: "nnmmmmmmmm", 5: "nnmmmmmmmm", 6: "mmnmmmmnmm", 7: "nmnn"}[int(kind)])


class _Fields:
    def __init__(self) -> None:
        self._streams: dict[str, list[Any]] = defaultdict(list)

    def add(self, prefix: str = "", /, **values: Any) -> None:
        for name, value in values.items():
            if np.ndim(value):
                matrix = np.reshape(value, (len(value), 1)) if np.ndim(value) == 1 else value
                value = np.concatenate([matrix.shape, matrix.ravel("F")])
            self._streams[prefix + name].append(np.atleast_1d(value))

    def add_list(self, name: str, items: Any) -> None:
        self.add("", **{name: len(items)})
        for item in items:
            self.add(f"{name}.", each=item)

    def add_streams(self, prefix: str, **streams: Any) -> None:
        for name, numbers in streams.items():
            self._streams[prefix + name].append(np.ravel(numbers))

    def arrays(self) -> dict[str, Array]:
        return {name: np.concatenate(parts).astype(float) for name, parts in self._streams.items()}


def _history(arrays: dict[str, Array], fields: _Fields) -> tuple[Array, list[Array]]:
    stream = _Stream(arrays, "history")
    table = stream.take(5 * stream.one("n")).reshape(-1, 5)
    lineage = stream.read("m" * len(table))
    fields.add("history.", table=table.ravel())
    fields.add_list("history.lineage", lineage)
    return table, lineage


class _FirstParticle(NamedTuple):
    damping: float
    point: _Point
    stage: float
    age: float
    stalls: float
    gain: float
    spread: float
    """The norm of the noise in one evaluation."""
    memory: Array
    axes: Array
    samples: Array
    """While polishing under noise: rows of x followed by the outputs."""


def _first_run(arrays: dict[str, Array]) -> tuple[float, Array, list[_FirstParticle], Array]:
    """The evaluations, the weights, the particles, and each child's ancestor and damping."""
    stream, offspring = _Stream(arrays, "population"), _Stream(arrays, "offspring")
    evaluations, weights = stream.read("nm")
    particles = [_FirstParticle(*stream.read("np nnnnn mmm")) for _ in weights]
    return evaluations, weights, particles, offspring.take(3 * offspring.one("n")).reshape(-1, 3)


def of_a_filter(arrays: dict[str, Array], on_a_function: bool = False) -> dict[str, Array]:
    """The fields of the paper's filter."""
    fields = _Fields()
    if "population" in arrays:
        evaluations, weights, saved, offspring = _first_run(arrays)
        particles = [(each.damping, each.point) for each in saved]
        ancestors, dampings = offspring.T[:2]
    else:
        stream, particles = _Stream(arrays, "filter"), []
        evaluations, count = stream.read("nn")
        while len(particles) < count:
            particles.append((stream.one("n"), stream.one("p")))
            if on_a_function and stream.one("n"):
                stream.take(10)  # The noise
                stream.skip_optimiser()
        weights, ancestors, dampings = stream.read("mll")
    fields.add(evaluations=evaluations, particles=len(particles), weights=weights)
    for damping, point in particles:
        fields.add("particles.", damping=damping, **point._asdict())
    fields.add_list("ancestors", ancestors)
    fields.add_list("dampings", dampings)
    _history(arrays, fields)
    return fields.arrays()


def _add_population(
    fields: _Fields, points: list[_Point], resting: list[Any], weights: Array, first: int
) -> None:
    x = np.array([each.x.ravel() for each in points])
    fields.add("weighed.", x=x, values=np.array([each.value for each in points]), weights=weights)
    fields.add(particles=len(points))
    for k in sorted(range(len(points)), key=lambda k: k != first):
        fields.add("particles.", resting=resting[k], **points[k]._asdict())


def _second_search(arrays: dict[str, Array], fields: _Fields) -> dict[str, Any]:
    stream = _Stream(arrays, "search")
    evaluations, least, origin = stream.read("nmm")
    noise = stream.take(10)
    start, start_value, additive, probed, refining, deviations = stream.read("pnnnnm")
    factor = stream.read("mm")[0] if stream.one("n") else _NONE
    whitened_at_minimum, _, _, count = stream.read("nmnn")
    points, resting = list[_Point](), []
    while len(points) < count:
        point, moves, _, _, rests, *_ = stream.read("p nnnnn nnn")
        points.append(point)
        resting.append(rests)
        if moves:
            stream.skip_optimiser()
    weights, count = stream.read("mn")
    ancestors = [stream.read("nnnnnnm")[0] for _ in range(int(min(count, len(arrays["search"]))))]
    _add_population(fields, points, resting, weights, int(ancestors[0]) if refining else 0)
    fields.add("scales.", least=least, origin=origin)
    fields.add("origin.", **start._asdict())
    fields.add(
        start_value=start_value,
        probed=probed,
        refining=refining,
        whitened_at_minimum=whitened_at_minimum,
    )
    fields.add(answered=(answered := stream.one("n")))
    if answered:
        point, status, gain_left, threshold, variances, covariance = stream.read("pnnnmm")
        fields.add(
            "answer.", status=status, gain_left=gain_left, threshold=threshold, **point._asdict()
        )
        fields.add("answer.slope_errors.", variances=variances, covariance=covariance)
    _history(arrays, fields)
    return {
        "evaluations": evaluations,
        "noise": {"present": noise[1] > 0, "unpaired_share": noise[9], "additive": additive},
        "whitening": {"deviations": deviations, "factor": factor},
    }


def _first_verdict(winner: _FirstParticle, table: Array, lineage: list[Array]) -> int:
    """By the rule under which it was saved, which measured no threshold."""
    if not winner.point.value < np.inf:
        return _NO_VALUE
    lowered = table[0, 0] - winner.point.value if lineage else 0
    still = winner.stalls >= 2 or (winner.spread == 0 and 0 < winner.gain <= 1e-12 * lowered)
    values = [step[0, 1] for step in lineage[-6:]]
    noise = winner.point.noise * np.sqrt(len(winner.point.replicates))
    falling = winner.spread > 0 and len(values) == 6 and min(values[:2]) - values[4] > 2 * noise
    return _CONVERGED if still and not falling else _OUT_OF_BUDGET


def _first_search(
    arrays: dict[str, Array], fields: _Fields, variables: Variables
) -> dict[str, Any]:
    evaluations, weights, particles, offspring = _first_run(arrays)
    table, lineage = _history(arrays, fields)
    starts, _, _, least = variables.inner()
    origin, first = 0 * least, particles[0]
    if "lessons" in arrays:
        least, origin = _Stream(arrays, "lessons").one("m")[: 2 * len(least)].reshape(2, -1)
    resting = [each.stage == _RESTING for each in particles]
    _add_population(fields, [each.point for each in particles], resting, weights, 0)
    fields.add("scales.", least=least, origin=origin)
    fields.add("origin.", **_Point(starts[0])._asdict())
    fields.add(start_value=table[0, 0] if lineage else np.inf, probed=bool(lineage))
    fields.add(refining=bool(lineage) and first.stage >= _POLISHING, whitened_at_minimum=False)
    fields.add(answered=(answered := bool(lineage) and not len(offspring)))
    if answered:
        status = _first_verdict(first, table, lineage)
        gain_left = np.nan if status == _CONVERGED else np.inf
        fields.add(
            "answer.", status=status, gain_left=gain_left, threshold=0, **first.point._asdict()
        )
        fields.add("answer.slope_errors.", variances=_NONE, covariance=_NONE)
    found = {
        "evaluations": evaluations,
        "noise": {"present": any(each.spread > 0 for each in particles)},
    }
    return found | (
        {"samples": first.samples} if first.stage >= _POLISHING and first.samples.size else {}
    )


def _vectors(rows: Array, present: Any = True) -> Array:
    """The stream of one vector for each row, which is empty unless it is ``present``."""
    present = np.broadcast_to(present, len(rows))
    table = np.column_stack([present * rows.shape[1], np.ones(len(rows)), rows])
    return table[present[:, None] | (np.arange(table.shape[1]) < 2)]


def _add_calls(fields: _Fields, calls: Array, inner: Array, outputs: Array, asked: bool) -> None:
    """``calls`` has each one's value, the halves of its seed, and its point in the user's
    variables."""
    zeros = np.zeros(len(calls))
    fields.add("log.", calls=len(calls))
    fields.add_streams(
        "log.calls.",
        x=_vectors(inner),
        given=_vectors(calls[:, 3:]),
        outputs=_vectors(outputs, np.isfinite(outputs).all(axis=1)),
        coordinates=_vectors(inner, False),
        value=calls[:, 0],
        seed=calls[:, 1:3],
        call=zeros,
        damping=zeros,
        reason=zeros,
        state=zeros + _DONE,
        asked=zeros + asked,
        seconds=zeros + np.nan,
    )


def of_a_function(
    header: dict[str, Any], arrays: dict[str, Array], variables: Variables
) -> tuple[dict[str, Any], dict[str, Array]]:
    """The header's ``driver``, and the fields."""
    fields, batches, function = _Fields(), header["batches"], header["function"]
    if any(arrays[f"answer{k}"].size == 0 for k in range(len(batches["answers"]))):
        raise ValueError("a batch has no outputs")
    if header["settings"]["method"] != "search":
        own = of_a_filter(arrays, on_a_function=True)
        found: dict[str, Any] = {"evaluations": own["evaluations"][0]}
    else:
        own = {}
        found = (
            _second_search(arrays, fields)
            if "search" in arrays
            else _first_search(arrays, fields, variables)
        )
    width, dim = batches["width"] - len(batches.get("masked", [])), len(variables.box)
    if record := batches.get("record"):
        calls = arrays["calls"].reshape(record["calls"], 3 + dim)
        if not np.isfinite(calls[:, 1:]).all():
            raise ValueError("the recorded calls are not finite")
        outputs = calls[:, :1]
        if function["residuals"]:
            # Only the last calls have their outputs.
            last = arrays["outputs"].reshape(record["outputs"])[::-1][: len(calls)][::-1]
            outputs = np.full((len(calls), max(width, 1)), np.nan)
            outputs[len(calls) - len(last) :] = last if last.shape[1] == width else np.nan
        count = record["count"]
        _add_calls(fields, calls, variables.contract(calls[:, 3:]), outputs, True)
    else:
        # Version 1 has no record, but a regression kept its samples, without their seeds.
        count = found["evaluations"] + sum(rows for which, rows in batches["answers"] if which == 0)
        samples = found.get("samples", np.empty((0, len(variables.inner()[3]) + width)))
        inner, outputs = np.split(samples, [samples.shape[1] - width], axis=1)
        values = (outputs**2).sum(axis=1) / 2 if function["residuals"] else outputs[:, 0]
        calls = np.column_stack(
            [values, 0 * values, np.arange(len(values)), variables.expand(inner)]
        )
        _add_calls(fields, calls, inner, outputs, False)
    fields.add("log.", width=width, first=0, completed=count, dropped=count - len(calls), news=0)
    fields.add(
        "log.whitening.",
        given=False,
        **found.get("whitening", {"deviations": _NONE, "factor": _NONE}),
    )
    noise = {"present": False, "unpaired_share": not function["pass_rng"], "additive": False}
    fields.add("noise.", **noise | found.get("noise", {}))
    fields.add("work.", revision=0)
    driver = {
        "width": batches["width"],
        "masked": batches.get("masked", []),
        "reasons": [""],
        "failures": {"unknown": batches["failures"]} if batches["failures"] else {},
        "derivatives": batches.get("derivatives", 0),
    }
    return driver, own | fields.arrays()
