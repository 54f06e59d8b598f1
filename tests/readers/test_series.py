"""Long tables: a row for each place and date."""

import contextlib
import random

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xcokrige as xck
from xcokrige import CokrigeError, CokrigeWarning

DAYS = pd.to_datetime(["2024-06-02", "2024-06-13"])
RAIN = [[0.0, 1.5, np.nan], [4.0, np.nan, 2.5]]


def table(early="2024-06-02", late="2024-06-13"):
    rows = [
        ("a", 7.0, 51.0, late, 4.0, "ok"),
        ("b", 6.0, 50.5, early, 1.5, "ok"),
        ("a", 7.0, 51.0, early, 0.0, "dry"),
        ("c", 8.0, 50.0, late, 2.5, "ok"),
    ]
    return pd.DataFrame(rows, columns=["station", "lon", "lat", "Date", "rain", "flag"])


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
@pytest.mark.parametrize(
    "dates",
    [
        ("2024-06-02", "2024-06-13"),
        ("2024/6/2", "2024/6/13"),
        ("2.6.2024", "13.06.2024 00:00"),
        ("02/06/2024", "13/06/2024"),
        ("6/2/2024", "6/13/2024"),
        ("2024-06-02T02:00+02:00", "2024-06-13T00:00Z"),
        (20240602, 20240613),
        tuple(DAYS),
    ],
)
def test_rows_become_series(tmp_path, dates, suffix):
    path = tmp_path / f"rain.{suffix}"
    (table(*dates).to_csv if suffix == "csv" else table(*dates).to_excel)(path, index=False)
    gauges = xck.read_samples(path, time="date")
    assert gauges.rain.dims == ("time", "sample")
    assert gauges.indexes["time"].tolist() == DAYS.tolist()
    np.testing.assert_array_equal(gauges.rain, RAIN)
    assert (gauges.station.values.tolist(), gauges.x.values.tolist()) == (list("abc"), [7, 6, 8])
    assert gauges.flag.values.tolist() == [["dry", "ok", ""], ["ok", "", "ok"]]


def test_each_date_gets_the_map_of_its_own_rows():
    options = {
        "target": xck.grid((6, 50, 8, 51), 0.5, crs=4326),
        "model": xck.Model([(xck.Spherical(200), 1.0)]),
    }
    maps = xck.read_samples(table(), time="Date").rain.cokrige(**options).estimate
    for day, rows in table().groupby("Date"):
        alone = xck.read_samples(rows).rain.cokrige(**options).estimate
        xr.testing.assert_allclose(maps.sel(time=day, drop=True), alone, rtol=0, atol=1e-12)


@pytest.mark.parametrize("labels", [(2019, 2024), ("2019", "2024"), ("autumn", "spring")])
def test_years_and_words_stay_labels(labels):
    gauges = xck.read_samples(table(*labels), time="Date")
    assert gauges.time.values.tolist() in ([2019, 2024], ["autumn", "spring"])
    np.testing.assert_array_equal(gauges.rain, RAIN)


def test_a_repeated_row_is_not_lost():
    gauges = xck.read_samples(pd.concat([table(), table()[:1].assign(rain=9.0)]), time="Date")
    np.testing.assert_array_equal(gauges.rain, np.c_[RAIN, [np.nan, 9]])


@pytest.mark.parametrize(
    ("dates", "time", "message"),
    [
        (("02/06/2024", "03/06/2024"), "Date", "'03/06/2024' in row 0 .* day or the month first"),
        (("2024-06-31", "2024-06-13"), "Date", "'2024-06-31' in row 1 .* is no date"),
        (("02.06.24", "13.06.24"), "Date", "is no date"),
        ((None, "2024-06-13"), "Date", "no time in row 1"),
        ((), "day", "is no column"),
        ((), "lon", "name a column of dates"),
    ],
)
def test_refusals(dates, time, message):
    with pytest.raises(CokrigeError, match=message):
        xck.read_samples(table(*dates), time=time)


def test_series_that_would_be_averaged_are_pointed_out():
    series = pd.concat([table(), table("2024-07-01", "2024-07-02")])
    for name in ("Date", "gemessen am"):
        with pytest.warns(CokrigeWarning, match=f"pass time='{name}'"):
            xck.read_samples(series.rename(columns={"Date": name}))
    assert xck.read_samples(series.assign(Date="2024-06-02")).sizes == {"sample": 8}


@pytest.mark.slow
def test_spoilt_dates_give_a_result_or_a_refusal():
    rng = random.Random(0)
    for _ in range(150):
        text = list(rng.choice(["2024-06-02 10:00", "2.6.2024", "02/06/2024", "20240602"]))
        text[rng.randrange(len(text))] = rng.choice([*"09-/.:TZ+e ", "", "99999", "٣"])
        with contextlib.suppress(CokrigeError):
            assert xck.read_samples(table("".join(text)), time="Date").rain.sum() == 8
