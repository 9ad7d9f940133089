"""Dates, zones and long numbers keep what they were, in any library's frame."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import pfcore
from pfcore._data._column_kinds import codings_of
from pfcore._data._frames import typed_frame
from pfcore.sklearn import DensityEstimator

RNG = np.random.default_rng(0)
X = RNG.normal(size=60)
TIMES = pd.Series(pd.Timestamp("2020-01-01") + pd.to_timedelta(RNG.integers(0, 10**11, 60), "ms"))
DAYS = TIMES.dt.normalize()
OLD = pd.Series(np.datetime64("1550-01-01") + RNG.integers(0, 36500, 60))


@pytest.mark.parametrize(
    "column",
    [
        *(
            DAYS.dt.strftime(each)
            for each in ("%d-%m-%Y", "%m/%d/%y", "%d %b %Y", "%B %d, %Y", "01/%m/%Y")
        ),
        *(
            TIMES.dt.strftime(each)
            for each in ("%m/%d/%Y %H:%M", "%Y-%m-%dT%H:%M:%S+05:30", "%Y-%m-%dT%H:%M:%SZ")
        ),
        TIMES.dt.strftime("%Y-%m-%d %H:%M:%S.%f").str[:-3],
        TIMES.map(lambda t: f"{t.month}/{t.day}/{t.year} {t.hour}:{t.minute:02}"),
        DAYS.dt.strftime("%Y%m%d").astype(int),
        OLD,
        TIMES.dt.tz_localize("Asia/Tokyo"),
        pd.Series(RNG.integers(200, 600, 60).astype("timedelta64[ns]")),
    ],
    ids=lambda column: str(column[0]),
)
def test_dates_go_to_numbers_and_back(column):
    (coding,) = codings_of(typed_frame({"when": column}), None, {}, [])
    assert coding.unit and list(coding.decode(coding.encode(column))) == list(column)


def test_times_with_two_offsets_keep_their_order():
    zones = [datetime.timezone(datetime.timedelta(hours=h)) for h in (1, 2)]
    times = [t.to_pydatetime().replace(tzinfo=zones[k % 2]) for k, t in enumerate(TIMES)]
    (coding,) = codings_of(typed_frame({"when": pd.Series(times, dtype=object)}), None, {}, [])
    assert list(coding.decode(coding.encode(pd.Series(times, dtype=object)))) == times


@pytest.mark.parametrize(
    "convert",
    [
        pl.from_pandas,
        lambda frame: pl.from_pandas(frame).lazy(),
        pa.table,
        lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
    ],
)
def test_impute_returns_the_kind_of_frame_that_it_got(convert):
    whole = pd.DataFrame(
        {
            "x": X,
            "at": TIMES.dt.tz_localize("Asia/Tokyo").dt.as_unit("us"),
            "day": DAYS.dt.date,
            "n": pd.array(RNG.poisson(9, 60)),
            "word": np.resize(["a", "b", "c"], 60),
            "level": pd.Categorical(np.resize(["lo", "lo", "hi"], 60)),
            "flag": pd.array(X > 0),
            "key": pd.array(2**60 + np.arange(60)),
        }
    )
    model = pfcore.fit(whole, pfcore.Tabular(), columns=list(whole)[:-1], seed=0)
    given = convert(
        whole.apply(lambda column: column.mask(column.index == list(whole).index(column.name)))
    )
    filled = model.impute(given)
    assert type(filled) is type(given)
    before, after = (
        pa.table(each.collect() if hasattr(each, "collect") else each) for each in (given, filled)
    )
    assert after.schema.types == before.schema.types and after["key"] == before["key"]
    assert after[8:].to_pylist() == before[8:].to_pylist()
    assert [each.null_count for each in after.columns] == [0] * 7 + [1]
    np.testing.assert_allclose(model.logpdf(given)[8:], model.logpdf(whole)[8:])


def test_long_codes_keep_every_digit(tmp_path):
    frame = pd.DataFrame({"code": 1234567890123456789 + np.arange(60) % 3, "x": X})
    frame.to_csv(tmp_path / "t.csv", index=False)
    for source in frame, tmp_path / "t.csv":
        draws = pfcore.fit(source, pfcore.Tabular(), seed=0).sample(50, 0)
        assert set(map(int, draws.code)) == set(frame.code)


def test_a_parquet_index_and_repeated_names_are_columns(tmp_path):
    pd.DataFrame({"site": np.resize(list("abc"), 60), "x": X}).set_index("site").to_parquet(
        tmp_path / "t"
    )
    assert set(pfcore.fit(tmp_path / "t", pfcore.Tabular(), seed=0).columns) == {"site", "x"}
    assert typed_frame(pd.DataFrame(np.eye(3), columns=["a", "a", "a.2"])).frame.columns.is_unique


def test_an_estimator_of_whole_rows_scores_a_gap_by_its_marginal():
    rows = pl.DataFrame({"x": X, "y": X + RNG.normal(size=60)})
    estimator = DensityEstimator(random_state=0).fit(rows)
    score = estimator.score_samples(pl.DataFrame({"x": [0.2], "y": [np.nan]}))
    assert isinstance(estimator.model_.family, pfcore.Flexible)
    assert score == pytest.approx(estimator.model_.marginal("x").logpdf([0.2]))
