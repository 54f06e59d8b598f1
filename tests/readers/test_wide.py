"""Dates in their many spellings, and tables with a column per date or per station."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xcokrige as xck
from xcokrige import CokrigeError, CokrigeWarning

DAYS = np.array(["2024-03-01", "2024-03-13"], "datetime64[ns]")
RAIN = [[0, 1.5], [12, np.nan]]
PLACES = pd.DataFrame({"Code": ["C", "B", "A"], "lon": [9, 8, 7], "lat": [47, 46, 45]})
SPELLINGS = [
    ("1 Mar 2024", "13 March 2024"),
    ("March 1st, 2024", "Wed, Mar. 13, 2024"),
    ("01MAR2024", "2024-Mar-13"),
    ("1. März 2024", "Mittwoch, 13. Mrz 2024"),
    ("1er mars 2024", "13 de março de 2024"),
    ("3/1/2024 12:00 AM", "3/13/2024 12:00:00 am"),
    ("2024.03.01", "2024/03/13"),
    ("20240301", "20240313"),
    ("45352", "45364"),
]


def check(samples, name="value"):
    assert (next(iter(samples)), samples[name].dims) == (name, ("time", "sample"))
    np.testing.assert_array_equal(samples.time, DAYS)
    np.testing.assert_array_equal(samples[name], RAIN)
    np.testing.assert_array_equal([samples.x, samples.y], [[7, 8], [45, 46]])
    assert samples.x.units == "degrees_east"


@pytest.mark.parametrize(("first", "second"), SPELLINGS)
def test_every_layout_in_every_spelling(read, first, second):
    long = f"date;lon;lat;value\n{first};7;45;0\n{first};8;46;1,5\n{second};7;45;12\n"
    check(read(long, time="date"))
    check(read(f"id;lon;lat;{second};{first}\nA;7;45;12;0\nB;8;46;;1,5\n", wide=True))
    by_station = f"Rain\n\ndate;A;b\n;mm;mm\n{second};12;\n{first};0;1,5\n"
    check(read(by_station, time="date", stations=PLACES))


def test_doubtful_dates(read):
    with pytest.warns(CokrigeWarning, match="1950 to 2049"):
        samples = read("x,y,t,v\n1,2,01-Mar-55 1:30 PM,3\n", time="t")
    assert samples.time.values[0] == np.datetime64("1955-03-01T13:30")
    with pytest.warns(CokrigeWarning, match="45352 means 2024-03-01"):
        assert read("x,y,t,v\n1,2,45352,3\n", time="t").time.item() == 45352
    with pytest.raises(CokrigeError, match="is no date"):
        read("x,y,t,v\n1,2,30 Feb 2024,3\n", time="t")


def test_frames_and_workbooks(read):
    frame = pd.DataFrame(RAIN, pd.DatetimeIndex(DAYS), ["A", "B"])
    check(xck.read_samples(frame, time="date", stations=PLACES, name="rain"), "rain")
    check(read(frame.to_csv(), time=0, stations=PLACES))
    turned = frame.T.assign(lon=[7, 8], lat=[45, 46], height=[300.5, 20])
    check(samples := xck.read_samples(turned, wide=True))
    assert samples.height.values.tolist() == [300.5, 20]
    turned.to_excel(book := io.BytesIO(), engine="openpyxl")
    check(read(book.getvalue(), wide=True))
    frame.rename_axis("date").to_excel(book := io.BytesIO(), engine="openpyxl")
    check(read(book.getvalue(), time="date", stations=PLACES))


def test_codes_that_are_numbers_and_codes_in_a_column(read):
    places = PLACES.assign(Code=[3, 2, 1])
    check(read("date,001,X2\n2024-03-01,0,1.5\n2024-03-13,12,NA\n", time="date", stations=places))
    long = "date,gauge,rain\n2024-03-01,A,0\n2024-03-01,B,1.5\n2024-03-13,A,12\n"
    check(read(long, time="date", stations=PLACES), "rain")


def test_prefixes_name_variables(read):
    samples = read("x,y,no2_2019,no2_2020,pm_2020\n1,2,3,4,5\n", wide=True)
    assert samples.time.values.tolist() == [2019, 2020]
    np.testing.assert_array_equal([samples.no2[:, 0], samples.pm[:, 0]], [[3, 4], [np.nan, 5]])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("x,y,v\n1,2,3\n", {"wide": True}, "a column for each date"),
        ("x,y,2024-03-01,2024-03-01\n1,2,3,4\n", {"wide": True}, "Two columns"),
        ("x,y,01/02/2024,01/03/2024\n1,2,3,4\n", {"wide": True}, "day or the month"),
        ("x,y,2024-03-01,2024-03-O2\n1,2,3,4\n", {"wide": True}, "heading .* is no date"),
        ("x,y,2024-03-01,2024-03-02\n1,2,3,T\n", {"wide": True}, "no number"),
        ("x,y,2024-03-01,2024-03-02\n1,2,3,-999\n", {"wide": True}, "missing=-999"),
        ("x,y,2024-03-01\n1,2,3\n", {"wide": True, "time": "date"}, "leave out time"),
        ("date,A\n2024-03-01,1\n", {"stations": PLACES}, "needs time="),
        ("date,A,D\n2024-03-01,1,2\n", {"time": "date"}, r"not in stations=.*'D'"),
        ("date,A,A\n2024-03-01,1,2\n", {"time": "date"}, "Two columns"),
        ("date,A\n2024-03-01,1\n2024-03-01,2\n", {"time": "date"}, "more than once"),
        ("date,D\n2024-03-01,1\n", {"time": "date"}, "No station"),
        ("day,A\n2024-03-01,1\n", {"time": "date"}, "is no column"),
    ],
)
def test_refusals(read, text, options, message):
    with pytest.raises(CokrigeError, match=message):
        read(text, **options, **({"stations": PLACES} if list(options) == ["time"] else {}))


def test_a_time_for_every_row_is_refused():
    x = np.arange(3000.0)
    table = pd.DataFrame({"x": x, "y": x, "t": pd.date_range("2020", periods=3000), "v": x})
    with pytest.raises(CokrigeError, match="3,000 times at 3,000 places"):
        xck.read_samples(table, time="t")


def test_both_layouts_of_the_valparaiso_gauges(shared_data):
    folder = shared_data / "valparaiso"
    one = xck.read_samples(folder / "rain_by_station.csv", wide=True)
    other = xck.read_samples(
        folder / "rain_by_date.csv", time="date", stations=folder / "stations.csv"
    )
    xr.testing.assert_identical(one.rename(station="Code"), other)
    expected = pd.read_csv(folder / "rain_by_date.csv", index_col="date")
    np.testing.assert_array_equal(one["value"], expected)
