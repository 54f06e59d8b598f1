"""Wide tables in job files, and the limits on job files and models."""

import json

import numpy as np
import pandas as pd
import pytest

import xcokrige as xck
from xcokrige import CokrigeError
from xcokrige._cli.inputs import JobFiles
from xcokrige._cli.jobfile import read_job


@pytest.fixture
def job(tmp_path):
    def read(text):
        (tmp_path / "job.toml").write_text(text)
        return read_job(tmp_path / "job.toml")

    return read


@pytest.mark.parametrize(
    ("lines", "name"),
    [
        ('path = "by_place.csv"\nwide = true', "value"),
        ('path = "by_date.csv"\ntime = "date"\nstations = "places.csv"\nprimary = "rain"', "rain"),
    ],
)
def test_wide_tables(tmp_path, job, lines, name):
    (tmp_path / "by_place.csv").write_text("x,y,h,2024-03-01,2024-03-02\n0,0,5,1,2\n9,9,6,3,4\n")
    (tmp_path / "by_date.csv").write_text("date,A,B\n2024-03-01,1,3\n2024-03-02,2,4\n")
    (tmp_path / "places.csv").write_text("code,x,y\nB,9,9\nA,0,0\n")
    rain = JobFiles.of(job(f"[samples]\n{lines}\n")).primary
    assert (rain.name, rain.values.tolist()) == (name, [[1, 3], [2, 4]])
    assert rain.x.values.tolist() == [0, 9]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("#" * (2 << 20), "may have 1,048,576"),
        ("a = " + "[" * 5000, "nested"),
        ("a = " + "[" * 20 + "]" * 20, "nested"),
        ("a." * 50_000 + "a = 1", "nested"),
        ("[output]\nzarr_format = " + "9" * 30, "64 bits"),
    ],
    ids=range(5),
)
def test_limits_of_job_files(job, text, message):
    with pytest.raises(CokrigeError, match=message):
        job(text)


def test_limits_of_models():
    document = json.loads(xck.Model([(xck.Spherical(1), 1.0)]).to_json())
    texts = {
        "101 structures": json.dumps(document | {"structures": document["structures"] * 101}),
        "nested": "[" * 100_000,
        "bytes": " " * (9 << 20),
        "list of objects": json.dumps(document | {"structures": [1] * 100_000}),
    }
    for message, text in texts.items():
        with pytest.raises(CokrigeError, match=message) as refusal:
            xck.Model.from_json(text)
        assert len(str(refusal.value)) < 2000
    terms = [(xck.Spherical((n, 1), angles=n), [[1, 2], [2, 1]]) for n in range(2, 60)]
    with pytest.raises(CokrigeError, match="too large to be tested"):
        xck.Model(terms)
    table = pd.DataFrame(np.random.default_rng(0).random((9, 35))).rename(columns={0: "x", 1: "y"})
    with pytest.raises(CokrigeError, match="33 variables, and the limit is 32"):
        xck.fit(xck.read_samples(table))
    with pytest.raises(CokrigeError, match="may have 10,000,000"):
        xck.grid((0, 0, 2e7, 1), 1)
