"""Outputs by name: how they are given, logged, saved and brought to another run."""

import pickle

import numpy as np
import pandas as pd
import pytest

from pfcore import Filter, FunctionProblem, least_squares, minimize

BOUNDS = {"rate": (0.5, 4), "rule": ["a", "b"]}
OPTIONS = {"bounds": BOUNDS, "objective": "cost", "limits": {"wait": (None, 0.5)}}
RUN = OPTIONS | {"pass_rng": True, "max_nfev": 150, "seed": 0}


def queue(p, rng, delay=0):
    wait = (1 if p["rule"] == "a" else 1.5) / p["rate"] + 0.05 * rng.normal() + delay
    return {"idle": p["rate"] > 2, "cost": p["rate"], "wait": wait, "seed": 7, "ends": [1, wait]}


def test_an_objective_alone_changes_no_bits_and_the_rest_is_logged():
    def outputs(x, rng):
        return pd.Series(
            {"twice": 2 * x[0] + rng.normal(), "cost": (x[0] - 1) ** 2 + 0.1 * rng.normal()}
        )

    options = {"bounds": [(-3, 3)], "pass_rng": True, "seed": 0}
    named = minimize(outputs, objective="cost", **options)
    plain = minimize(lambda x, rng: outputs(x, rng)["cost"], **options)
    assert named.x == plain.x and named.means["cost"] == plain.fun
    assert abs(named.means["twice"] - 2 * named.x[0]) < 4 * named.means_stderr["twice"] < 2


def test_the_frame_has_every_output():
    frame = minimize(queue, **RUN).evaluations.to_frame()
    assert (frame["cost"] == frame["value"]).all() and (frame["ends[1]"] == frame["wait"]).all()
    assert (frame["idle"] == (frame["rate"] > 2)).all() and (frame["outputs[seed]"] == 7).all()


def test_an_output_that_comes_late_is_logged_from_then_on(tmp_path):
    def outputs(x):
        return {"cost": x[0] ** 2} | ({"near": 1.0} if abs(x[0]) < 0.1 else {})

    minimize(outputs, [2], objective="cost", max_nfev=60, checkpoint=tmp_path / "c", seed=0)
    calls = Filter.load(tmp_path / "c").run(0).evaluations
    np.testing.assert_array_equal(calls.named_outputs["near"] == 1, np.abs(calls.x[:, 0]) < 0.1)


@pytest.mark.parametrize("stop_at", [1, 20, 100, 148])
def test_a_checkpoint_resumes_to_the_same_bits(tmp_path, stop_at):
    calls = []

    def interrupted(p, rng):
        if len(calls) == stop_at:
            raise KeyboardInterrupt
        calls.append(p)
        return queue(p, rng)

    with pytest.raises(KeyboardInterrupt):
        minimize(interrupted, checkpoint=tmp_path / "c", **RUN)
    resumed, whole = minimize(queue, checkpoint=tmp_path / "c", **RUN), minimize(queue, **RUN)
    assert resumed.summary() == whole.summary() == pickle.loads(pickle.dumps(whole)).summary()
    assert Filter.load(tmp_path / "c").run(0).summary() == whole.summary()


def test_a_checkpoint_notices_other_limits_and_a_changed_output(tmp_path):
    minimize(queue, checkpoint=tmp_path / "c", **RUN)
    with pytest.raises(ValueError, match="different limits"):
        minimize(queue, checkpoint=tmp_path / "c", **RUN | {"limits": {"wait": (None, 0.6)}})
    with pytest.raises(ValueError, match="different fun"):
        minimize(queue, args=(1,), checkpoint=tmp_path / "c", **RUN)


def test_a_larger_budget_carries_on():
    found = minimize(queue, **RUN).filter.run(max_nfev=1500)
    assert found.success and found.params["rule"] == "a" and 2 <= found.params["rate"] < 2.1


@pytest.mark.parametrize("form", ["evaluations", "frame", "records", "columns"])
def test_earlier_calls_serve_another_limit(form):
    earlier = minimize(queue, **RUN).evaluations
    frame = earlier.to_frame()
    earlier = {
        "evaluations": earlier,
        "frame": frame,
        "records": (frame[list(BOUNDS)], frame[["wait", "cost"]].to_dict("records")),
        "columns": (frame[list(BOUNDS)], frame[["wait", "cost"]]),
    }[form]
    found = minimize(
        queue, evaluations=earlier, **RUN | {"limits": {"wait": (None, 0.6)}, "max_nfev": 12}
    )
    np.testing.assert_array_equal(found.evaluations.named_outputs["wait"][:150], frame["wait"])
    assert found.nfev <= 12 and found.params["rate"] == pytest.approx(1 / 0.6, abs=0.15)
    with pytest.raises(ValueError, match="evaluations has no output 'queue'"):
        minimize(queue, evaluations=earlier, **RUN | {"limits": {"queue": (None, 1)}})


@pytest.mark.parametrize("as_frame", [False, True])
def test_ask_and_tell(as_frame):
    rng = np.random.default_rng(0)
    search = Filter(FunctionProblem(None, **OPTIONS), None, "search", max_nfev=150)
    while len(points := search.ask()):
        values = [queue({"rate": x[0], "rule": "ab"[int(x[1])]}, rng) for x in points]
        search.tell(pd.DataFrame(values).drop(columns="ends") if as_frame else values)
    search.tell({"cost": 3.0, "wait": 0.3}, x={"rate": 3.0, "rule": "a"})
    found = search.run()
    assert found.params == {"rate": pytest.approx(2.05, abs=0.15), "rule": "a"}
    assert found.evaluations.named_outputs["wait"][-1] == 0.3


@pytest.mark.parametrize("on_error", ["raise", "ignore"])
@pytest.mark.parametrize("wrong", [{"objective": "cots"}, {"limits": {"wiat": (None, 1)}}])
def test_a_misspelt_output_is_refused_at_the_first_call_which_is_kept(wrong, on_error):
    with pytest.raises(
        ValueError, match=r"names '(cots|wiat)', but .* has only 'idle', 'cost'"
    ) as caught:
        minimize(queue, on_error=on_error, **RUN | wrong)
    kept = caught.value.evaluations
    again = minimize(queue, evaluations=kept, **RUN).evaluations
    assert len(kept) == 1 and not again.failed[0]
    assert again.named_outputs["wait"][0] == kept.named_outputs["wait"][0]


def test_misspelt_residuals_are_kept_too():
    def outputs(x):
        return {"misfit": x - [1, 2]}

    with pytest.raises(ValueError, match="names 'misfits'") as caught:
        least_squares(outputs, [0, 0], objective="misfits")
    found = least_squares(outputs, [5, 5], objective="misfit", evaluations=caught.value.evaluations)
    assert found.evaluations.outputs[0].tolist() == [-1, -2] and found.x == pytest.approx([1, 2])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"limits": {"wait": (2, 1)}}, r"limits\['wait'\] must have least < most"),
        ({"limits": {"wait": (None, np.nan)}}, "must have least < most"),
        ({"limits": {"wait": 5}}, r"must be \(least, most\)"),
        ({"limits": {"wait": (None, None)}}, "limits nothing"),
        ({"limits": [("wait", 0, 1)]}, "limits must be a dict"),
        ({"limits": {"ends": (0, 1)}}, "'ends', but that is not one number"),
        ({"objective": None}, "limits needs objective"),
        ({"objective": None, "limits": None}, "say which entry to minimise"),
        ({"jac": lambda p, rng: [0, 0]}, "jac cannot be used"),
    ],
)
def test_bad_limits_name_their_cause(options, cause):
    with pytest.raises(ValueError, match=cause):
        minimize(queue, **RUN | options)


def test_the_plot_shows_the_limit():
    (panel,) = [each for each in minimize(queue, **RUN).plot().axes if each.get_xlabel() == "wait"]
    assert [line.get_xdata()[0] for line in panel.lines if line.get_label() == "limit"] == [0.5]
