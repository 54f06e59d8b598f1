"""Headers that are missing, commented or repeated, and files of several parts."""

import io
import json
import zipfile

import geopandas
import numpy as np
import openpyxl
import pandas as pd
import pytest

import xcokrige as xck
from xcokrige import CokrigeError, CokrigeWarning

ROWS = [[10.5, 20, 1.234], [40, 50.5, 12.75]]


def body(separator):
    return "".join(separator.join(map(str, row)) + "\n" for row in ROWS)


def columns(samples):
    (name,) = samples
    return name, np.c_[samples.x, samples.y, samples[name]].tolist()


@pytest.mark.parametrize("separator", [" ", ", ", "\t", ";"])
@pytest.mark.parametrize(
    "header", ["# x, y, v", "#x y v", "% x y v", "// x,y,v", "# Columns: x y v", "x y v", "! x;y;v"]
)
def test_any_header_over_any_rows(read, header, separator):
    assert columns(read(f"# Made by hand\n{header}\n{body(separator)}", decimal=".")) == ("v", ROWS)


@pytest.mark.parametrize("separator", [" ", ", ", ","])
@pytest.mark.parametrize(
    "lines",
    [
        "X m        east of the gate\nY m        north of the gate\nClay %     clay content",
        "Easting   m    (F7.1)\nNorthing  m    (F7.1)\nClay      %",
        "Easting feet\nNorthing feet\nClay %",
        "x m east of the gate\ny m north of the gate\nClay % by weight",
    ],
)
def test_geoeas_names_with_units(read, lines, separator):
    samples = read(f"Field\n3\n{lines}\n{body(separator)}")
    assert (columns(samples), samples["Clay"].units) == (("Clay", ROWS), "%")


def test_geoeas_names_may_have_spaces(read):
    text = "Field\n3\nXlocation\nYlocation\nDeclustering Weight\n" + body(" ").replace(".", ",")
    assert columns(read(text)) == ("Declustering Weight", ROWS)


@pytest.mark.parametrize("separator", [" ", ",", ", ", "\t", ";"])
@pytest.mark.parametrize("above", ["", "# Survey of the north field\n\n"])
def test_no_header(read, separator, above):
    assert columns(read(above + body(separator), x=0, y=1)) == ("column_3", ROWS)
    with pytest.raises(CokrigeError, match=r"x=0, y=1|x= and y="):
        read(above + body(separator))


def test_positions(read):
    assert columns(read(body(" "), "points.xyz")) == ("column_3", ROWS)
    assert columns(read("Title\nE;N;v\nm;m;ppm\n" + body(";"), x=0, y=1)) == ("v", ROWS)
    assert columns(read(body(" ").replace(".", ","), x=0, y=1)) == ("column_3", ROWS)
    samples = read("A,sand,1,2,3,4\nB,clay,5,6,7,8\n", x=3, y="column_3", z=4)
    assert np.c_[samples.x, samples.y, samples.z, samples.column_6].tolist() == [
        [2, 1, 3, 4],
        [6, 5, 7, 8],
    ]
    assert columns(xck.read_samples(pd.DataFrame(ROWS, columns=[*"abv"]), x=0, y=1)) == ("v", ROWS)


def test_units_in_a_spaced_header(read):
    assert columns(read("# x [m] y [m] v (ppm)\n" + body(" "))) == ("v (ppm)", ROWS)


def test_repeated_names(read):
    samples = read("Place,Place,x,y,Cu,flag,Zn,flag\nWeir,upper,1,2,3,a,4,b\n")
    assert (samples.Place_2.item(), samples.flag_2.item(), samples.Zn.item()) == ("upper", "b", 4)
    with pytest.warns(CokrigeWarning, match="the later one is 'Cu_2'"):
        assert read("x,y,Cu,Cu\n1,2,3,4\n").Cu_2.item() == 4
    samples = read("X,Y,Cu,Y\n1,2,3,4\n", x="X", y="Y")
    assert (samples.y.item(), samples.Y_2.item()) == (2, 4)


def test_json(read):
    point = {"type": "Point", "coordinates": [7.5, 45]}
    features = [{"type": "Feature", "properties": {"v": 1.5}, "geometry": point}]
    text = json.dumps({"type": "FeatureCollection", "features": features}, indent=1)
    assert columns(read(text, "survey.json")) == ("v", [[7.5, 45, 1.5]])
    with pytest.raises(CokrigeError, match="no GeoJSON"):
        read('[{"x": 1, "y": 2}]', "survey.json")


def points(crs=None):
    x, y, v = np.transpose(ROWS)
    return geopandas.GeoDataFrame({"v": v}, geometry=geopandas.points_from_xy(x, y), crs=crs)


def test_a_shapefile_at_a_url(tmp_path):
    points(28992).to_file(tmp_path / "s.shp")
    samples = xck.read_samples((tmp_path / "s.shp").as_uri())
    assert (columns(samples), "Amersfoort" in samples.spatial_ref.crs_wkt) == (("v", ROWS), True)


@pytest.mark.filterwarnings("ignore:'crs' was not provided")
@pytest.mark.parametrize("srs", ["0", "-1"])
def test_an_undefined_srs_is_none(tmp_path, srs):
    points().to_file(tmp_path / "s.gpkg", layer_options={"SRID": srs})
    assert "spatial_ref" not in xck.read_samples(tmp_path / "s.gpkg").coords
    assert "Amersfoort" in xck.read_samples(tmp_path / "s.gpkg", crs=28992).spatial_ref.crs_wkt


def workbook(rows, **cells):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    for place, value in cells.items():
        book.active[place] = value
    book.save(file)
    return file.getvalue()


def test_stray_cells_in_a_workbook(read):
    table = [[*"xyv"], *ROWS]
    with pytest.raises(CokrigeError, match="row 5,000 and column 16,384"):
        read(workbook(table, XFD5000="note"))
    with pytest.warns(CokrigeWarning, match="'note' in row 20000"):
        assert columns(read(workbook(table, A20000="note"))) == ("v", ROWS)
    assert columns(read(workbook(ROWS), x=0, y=1)) == ("column_3", ROWS)


@pytest.mark.parametrize("stored", [0, 5])
def test_zeros_that_await_calculation(read, stored):
    file = io.BytesIO()
    content = workbook([[*"xyv"], [1, 2, "=A2*5"]])  # It asks for a full calculation on load.
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(file, "w") as new:
        for name in old.namelist():
            text = old.read(name).decode().replace("<v></v>", "<v />").replace("<v/>", "<v />")
            new.writestr(name, text.replace("<v />", f"<v>{stored}</v>"))
    if stored:
        assert read(file.getvalue()).v.item() == 5
    else:
        with pytest.raises(CokrigeError, match="never calculated"):
            read(file.getvalue())
