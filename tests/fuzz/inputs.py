"""Seeded damage to small sample files, job files and model JSON.

`python -m tests.fuzz.inputs [COUNT [FIRST]]` tries that many, and lists each one that gives
anything but a result or a CokrigeError, or that takes over 10 s or 2 GB.
"""

import gzip
import io
import json
import math
import random
import re
import resource
import sys
import tempfile
import time
import tomllib
import traceback
import warnings
import zipfile
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import xcokrige as xck
from xcokrige._cli.inputs import JobFiles, read_model
from xcokrige._cli.jobfile import _SECTIONS, _TOP, read_job

TABLE = "id,x,y,zinc,cu\nA,10,20.5,3.5,1\nB,40,50,6,2\nC,70,10,4.25,\nD,20,80,5,4\nE,90,60,2,3\n"
TEXTS = [
    (TABLE, {}),
    ("Survey\n\n" + TABLE.replace(",", ";").replace(".", ","), {"missing": [-999, "n.d."]}),
    ("# x, y, z, v\n1 2 3 4.5\n5 6 7 8.5\n", {"z": "z"}),
    ("1\t2\t3.5\n4\t5\t6.5\n", {"x": 0, "y": 1}),
    ("Field\n3\nX m    east\nY m    north\nClay %   content\n10, 20, 3.5\n40, 50, 6.5\n", {}),
    ("lat,lon,v,v\n45°30'00\"N,7°15'00\"W,3,4\n45 45.5 N,7.5W,6,7\n", {}),
    ("lat_deg,lat_min,lon_deg,lon_min,lon_hem,v\n45,30,7,15,W,1\n46,0,8,30,E,2\n", {}),
    ("x,y,date,v\n1,2,1 Mar 2024,3\n1,2,2 Mar 24 1:30 pm,4\n", {"time": "date"}),
    ("x,y,date,v\n1,2,45352,3\n1,2,45353.5,4\n3,4,45352,5\n", {"time": "date"}),
    ("id,lon,lat,2024-06-01,02.06.2024\nA,7,45,0,1.5\nB,8,46,2,\n", {"wide": True}),
    ("date,A,B\n2024-06-01,0,1.5\n2024-06-02,2,\n", {"time": "date", "stations": "table.csv"}),
    ("date,id,v\n2024-06-01,A,1.5\n2024-06-02,B,2\n", {"time": "date", "stations": "table.csv"}),
    (
        '{"type":"FeatureCollection","features":[{"type":"Feature","properties":{"v":1.5},'
        '"geometry":{"type":"Point","coordinates":[7,45]}}]}',
        {},
    ),
]
MODEL = xck.Model(
    [
        (xck.Nugget(), [[0.1, 0], [0, 0.1]]),
        (xck.Spherical((60, 30), angles=20), [[1, 0.5], [0.5, 1]]),
        (xck.Matern(80, nu=1.5), [[1, 0.2], [0.2, 1]]),
    ]
)
JOB = {
    "": {"model": '"model.json"'},
    "samples": {"path": '"table.csv"', "primary": '"zinc"', "secondary": '["cu"]'},
    "target": {"resolution": "25", "bounds": "[0, 0, 100, 100]"},
    "options": {"search": '{ strategy = "combined", neighbors = 4 }', "quantiles": "[0.1, 0.9]"},
    "output": {"path": '"map.zarr"'},
}
PIECES = [
    *",;\t\n\r\" .-#<exyz09é|°'[]{}=:/\\",
    *("\x00", "1e999", "1e308", "-1e308", "1e-320", "9" * 400, "-999", "NaN", "٣", "²", "Mar"),
    *("[" * 2000, "a." * 3000, "," * 3000, "\n" * 400, "1" * 5000, "time", "sample", "x,y", "N"),
]
VALUES = [
    *("0", "-1", "1", "3", "1e-9", "1e-300", "1e308", "1" + "0" * 18, "1" + "0" * 30, "0.5"),
    *("true", '""', '"x"', '"all"', '"log"', '"zinc"', '"inf"', '"table.csv"', '"."', '"dem.nc"'),
    *("[]", "[0]", "[1, 2]", "[1e9, 1e-9, 1]", "[[1, 2], [2, 1]]", '["x", "y"]', '["zinc", "cu"]'),
    *("{}", '"' + "a" * 5000 + '"', "[" * 40 + "]" * 40, "[0, 0, 1e7, 1e7]"),
]
TOML_VALUES = [*VALUES, "nan", "inf", "[nan]", "2024-06-01", "{ a = 1 }", "{ zinc = [1, 2] }"]
PARSED = {text: tomllib.loads(f"a = {text}")["a"] for text in TOML_VALUES}
JSON_VALUES = [*VALUES, "NaN", "Infinity", "null", '{"a": 1}', '["inf", 1]', '"nugget"']


def prepare(folder):
    """Write the files that the inputs refer to; give the binary seeds."""
    (folder / "table.csv").write_text(TABLE)
    (folder / "model.json").write_text(MODEL.to_json())
    axis = np.arange(5.0, 100, 10)
    dem = xr.DataArray(np.add.outer(axis, axis), {"y": axis, "x": axis}, name="dem")
    dem.to_netcdf(folder / "dem.nc")
    frame = pd.read_csv(io.StringIO(TABLE))
    book, parquet = io.BytesIO(), io.BytesIO()
    frame.to_excel(book, index=False, engine="openpyxl")
    frame.to_parquet(parquet)
    with zipfile.ZipFile(book) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    return {"workbook": parts, "parquet": parquet.getvalue()}


def damaged(text, rng, pieces=PIECES):
    for _ in range(rng.choice([1, 1, 1, 1, 2, 4])):
        at = rng.randrange(len(text) + 1)
        if rng.random() < 0.4 and (cells := list(re.finditer(r"[\w.]+", text))):
            start, end = rng.choice(cells).span()
        else:
            start, end = at, at + rng.choice([0, 0, 1, 5, 40])
        text = text[:start] + rng.choice(["", text[at : at + 12], *pieces]) + text[end:]
    return text


def text_file(rng, folder, _):
    text, options = rng.choice(TEXTS)
    data = damaged(text, rng).encode(rng.choice(["utf-8"] * 6 + ["utf-16", "cp1252"]), "replace")
    if rng.random() < 0.03:
        data = gzip.compress(data)[: rng.choice([None, -5])]
    if rng.random() < 0.1:
        options = rng.choice(TEXTS)[1]
    (folder / "input").write_bytes(data)
    options = {k: folder / v if k == "stations" else v for k, v in options.items()}
    return xck.read_samples(folder / "input", **options)


def binary_file(rng, folder, seeds):
    if rng.random() < 0.3:
        data = bytearray(seeds["parquet"])
        data[rng.randrange(len(data))] = rng.randrange(256)
        (folder / "input").write_bytes(data)
    else:
        name, pieces = "xl/worksheets/sheet1.xml", ["XFD9", "A99999", "1e999", "e", "b", "9" * 12]
        sheet = damaged(seeds["workbook"][name].decode(), rng, pieces)
        with zipfile.ZipFile(folder / "input", "w") as archive:
            for part, content in (seeds["workbook"] | {name: sheet}).items():
                archive.writestr(part, content)
    return xck.read_samples(folder / "input")


def dataset(rng, *_):
    data = xr.Dataset(
        {"v": ("s", np.array([1, 2, 200, 4], rng.choice(["i2", "u1", "f4", "f8"])))},
        {"x": ("s", [1.0, 5, 9, 2]), "y": ("s", [3.0, 1, 4, 8]), "crs": ((), 0, {"epsg": 28992})},
    )
    keys = "valid_range valid_min scale_factor add_offset _FillValue _Unsigned units grid_mapping"
    keys += " transform GeoTransform crs crs_wkt grid_mapping_name axis standard_name bounds"
    words = ['"km"', '"crs: x y"', '"degrees_east"', '"rad"', '"true"', "[1, 0, 0, 0, 1, 0]"]
    for _ in range(rng.randint(1, 3)):
        value = json.loads(rng.choice([*JSON_VALUES, *words * 2]))
        data[rng.choice(["v", "v", "x", "y", "crs"])].attrs[rng.choice(keys.split())] = value
    return xck.read_samples(data)


def model_json(rng, *_):
    text = MODEL.to_json()
    if rng.random() < 0.3:
        return xck.Model.from_json(damaged(text, rng))
    for _ in range(rng.randint(1, 2)):
        value = rng.choice(list(re.finditer(r'(?<=: )("\w+"|null|\[[^][{]*\])|[\d.]+', text)))
        text = text[: value.start()] + rng.choice(JSON_VALUES) + text[value.end() :]
    model = xck.Model.from_json(text)
    assert xck.Model.from_json(model.to_json()) == model
    return repr(model)


def job_file(rng, folder, _):
    job = {name: dict(table) for name, table in JOB.items()}
    for _ in range(rng.choice([0, 1, 1, 1, 2])):
        section = rng.choice(["", "samples", "target", "options", "options", "mask", "rasters"])
        key = rng.choice(sorted(_SECTIONS.get(section) or (["dem"] if section else _TOP)))
        kind = (_SECTIONS.get(section) or _TOP).get(key)
        typed = [text for text, value in PARSED.items() if kind and kind.admits(value)]
        job.setdefault(section, {})[key] = rng.choice(typed * 10 + TOML_VALUES)
    text = "".join(
        f"[{name}]\n" * bool(name) + "".join(f"{key} = {value}\n" for key, value in table.items())
        for name, table in job.items()
    )
    text = damaged(text, rng) if job == JOB else text
    (folder / "job.toml").write_text(text, encoding="utf-8")
    read = read_job(folder / "job.toml")
    files = JobFiles.of(read)
    model = read_model(read["model"]) if "model" in read else MODEL
    if 1e9 < math.prod(getattr(files.options.get("target"), "sizes", {}).values()) < 1e12:
        return files  # A map of this size is allowed, and its graph alone takes up to a minute.
    return xck.cokrige(files.primary, files.secondary, model=model, **files.options)


KINDS = [text_file] * 9 + [binary_file, dataset] + [model_json] * 4 + [job_file] * 5


def attempt(seed, folder, seeds):
    """Try one input. Give "result" or "refusal", and let anything else through."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            KINDS[seed % len(KINDS)](random.Random(seed), folder, seeds)
        except xck.CokrigeError as error:
            # The readers turn any library's error into a refusal, which must not hide our own.
            slip = isinstance(error.__cause__, LookupError | TypeError | ArithmeticError)
            if slip and KINDS[seed % len(KINDS)] is text_file:
                raise error.__cause__ from None
            if len(str(error)) > 2000:
                raise RuntimeError(f"A message of {len(str(error))} characters") from None
            return "refusal"
    return "result"


def main(count=10_000, first=0):
    outcomes, results, slowest = Counter(), Counter(), 0.0
    with tempfile.TemporaryDirectory() as name:
        seeds = prepare(Path(name))
        for seed in range(first, first + count):
            started = time.process_time()
            try:
                outcome = attempt(seed, Path(name), seeds)
            except Exception as error:
                frames = traceback.extract_tb(error.__traceback__)
                ours = [f for f in frames if "xcokrige" in Path(f.filename).parts] or frames
                outcome = "fault"
                print(seed, f"{Path(ours[-1].filename).name}:{ours[-1].lineno}", f"{error!r:.150}")
            slowest = max(slowest, took := time.process_time() - started)
            if took > 10:
                outcome = "fault"
                print(seed, f"took {took:.1f} s")
            outcomes[outcome] += 1
            results[KINDS[seed % len(KINDS)].__name__] += outcome == "result"
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"{dict(outcomes)}; slowest {slowest:.1f} s of CPU; peak {peak:.2f} GB")
    print(f"results by kind: {dict(results)}")
    return bool(outcomes["fault"] or peak > 2)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
