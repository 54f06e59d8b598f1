import gzip
import random
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xcokrige as xck
from xcokrige import CokrigeError, CokrigeWarning

CLEAN = """\
x,y,zinc,om,use
181072.5,333611,1022,13.6,Pâture
181025,333558.25,1141.5,,Wald
181165,333537,640,-0.125,Wald
"""
EXPECTED = xr.Dataset(
    {"zinc": ("sample", [1022, 1141.5, 640]), "om": ("sample", [13.6, np.nan, -0.125])},
    {
        "x": ("sample", [181072.5, 181025, 181165]),
        "y": ("sample", [333611, 333558.25, 333537]),
        "use": ("sample", ["Pâture", "Wald", "Wald"]),
    },
)
ROWS = [line.split(",") for line in CLEAN.splitlines()]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "survey.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return xck.read_samples(path, **options)

    return read


def joined(cell, separator=",", end="\n"):
    return "".join(separator.join(map(cell, row)) + end for row in ROWS)


SPELLINGS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": CLEAN.replace(",", ";"),
    "bars": CLEAN.replace(",", " | "),
    "aligned": joined(lambda cell: (cell or "NA").rjust(12), ""),
    "savetxt": "# " + joined(lambda cell: cell or "nan", " "),
    "decimal commas": GERMAN,
    "quoted decimal commas": joined(lambda cell: f'"{cell.replace(".", ",")}"'),
    "one mark per column": GERMAN.replace("072,5", "072.5").replace("558,25", "558.25"),
    "thousands": GERMAN.replace("1022", "1.022").replace("1141", "1.141").replace("181", "181."),
    "quoted thousands": CLEAN.replace("1022", '"1,022"').replace("1141.5", '"1,141.5"'),
    "spaced thousands": GERMAN.replace("333", "333\u00a0"),
    "quoted": joined(lambda cell: f'"{cell}"'),
    "padded": joined(lambda cell: f" {cell} "),
    "trailing separators": joined(str, end=",,\n"),
    "sep line": "sep=;\n" + GERMAN,
    "title": 'Survey of the 12" cores, in x, y\nDate:,2024\n\n' + CLEAN,
    "title that names axes": "x,y,in metres\n" + "\n" * 30 + CLEAN,
    "comments": "# made by a logger\n" + CLEAN.replace("Wald\n", "Wald\n# day 2, dry\n"),
    "empty rows": "\n" + CLEAN.replace("\n", "\n,,,,\n  \n\n"),
    "repeated header": CLEAN.replace("Pâture\n", "Pâture\nx,y,zinc,om,use\n"),
    "units": CLEAN.replace("use\n", "use\nm,m,mg/kg,%,\n"),
    "letter case": CLEAN.replace("x,y", "X,Y"),
    "other names": CLEAN.replace("x,y", '"Easting\n(m)",NORTHING [m]'),
    "typography": CLEAN.replace("-", "−").replace("640", "６４０").replace(",,", ",n/a,"),
    "exponents": CLEAN.replace("1022", "1.022D+03").replace("640", "+6.4e2"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r").rstrip(),
    "gzip": gzip.compress(CLEAN.encode()),
    "GSLIB": "Survey\n5\nXlocation\nYlocation\nzinc\nom\nuse\n"
    + joined(lambda cell: cell or "NaN", "  ").partition("\n")[2],
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_file_as_people_save_it(read, spelling):
    xr.testing.assert_equal(read(SPELLINGS[spelling]), EXPECTED)


def test_numbers_are_read_to_the_last_bit(read):
    table = pd.DataFrame(np.random.default_rng(0).lognormal(0, 3, (500, 3)), columns=list("xyv"))
    for options in ({}, {"sep": ";", "decimal": ","}):
        np.testing.assert_array_equal(read(table.to_csv(**options))["v"], table["v"])


def test_what_r_writes(read):
    for text in ('"x" "y" "v"\n"1" 5 6 7.5\n', '"","x","y","v"\n"1",5,6,7.5\n'):
        samples = read(text)
        assert (list(samples), samples.x.item(), samples.v.item()) == (["v"], 5, 7.5)


def test_units_are_kept(read):
    assert read(SPELLINGS["units"])["zinc"].attrs == {"units": "mg/kg"}


@pytest.mark.parametrize(
    ("text", "with_point", "with_comma"),
    [
        ("x;y;v\n1;2;1,234\n", 1234, 1.234),
        ("x;y;v\n1;2;1.234\n", 1.234, 1234),
        ("x\ty\tv\n1\t2\t1,234\n", 1234, 1.234),
        ('x,y,v\n1,2,"1,234"\n', 1234, 1.234),
        ("x;y;v\n1.5;2,5;1,234\n", None, None),
    ],
)
def test_an_ambiguous_number_names_decimal(read, text, with_point, with_comma):
    with pytest.raises(CokrigeError, match=r"line 2 .* may be .* decimal="):
        read(text)
    if with_point:
        assert read(text, decimal=".").v.item() == with_point
        assert read(text, decimal=",").v.item() == with_comma


def test_a_decimal_comma_far_down_the_file(read):
    samples = read("x;y;v\n" + "1;2;1,234\n" * 1000 + "1;2;0,5\n")
    assert samples.v[[0, -1]].values.tolist() == [1.234, 0.5]


@pytest.mark.parametrize("word", ["<0.5", "< 0,5", ">1e4", "n.d.", "-", "#DIV/0!", "12 mg", "1O22"])
def test_a_word_among_numbers_is_refused_until_it_is_named(read, word):
    text = GERMAN.replace("640", word)
    with pytest.raises(CokrigeError, match=r"'zinc'.*line 4.*missing="):
        read(text)
    np.testing.assert_array_equal(read(text, missing=word).zinc, [1022, 1141.5, np.nan])


def test_a_column_mostly_below_the_limit_is_not_text(read):
    with pytest.raises(CokrigeError, match="detection limit"):
        read("x,y,cd\n1,1,<0.1\n2,2,<0.2\n3,3,<LOD\n")


@pytest.mark.parametrize("cells", [("1 mg", "2 mg", "3 mg"), ("5", "low", "high")])
def test_text_that_may_be_measurements_warns(read, cells):
    with pytest.warns(CokrigeWarning, match="'v'.*read as text"):
        samples = read("x,y,v\n" + "".join(f"1,2,{cell}\n" for cell in cells))
    assert tuple(samples.coords["v"].values) == cells


@pytest.mark.parametrize("marker", ["-999", "-9999.0", "-99", "-999.25", "1e21", "99999", "-1e30"])
def test_a_likely_marker_is_refused_until_it_is_settled(read, marker):
    text = CLEAN.replace("640", marker)
    with pytest.raises(CokrigeError, match=r"'zinc'.*missing=\[\]"):
        read(text)
    assert read(text, missing=[]).zinc[2] == float(marker)
    for missing in (marker, float(marker), ["x", float(marker)]):
        np.testing.assert_array_equal(read(text, missing=missing).zinc, [1022, 1141.5, np.nan])


def test_a_second_marker_warns(read):
    with pytest.warns(CokrigeWarning, match="-999 "):
        read(CLEAN.replace("640", "-999").replace("1022", "-9999"), missing=-9999)


def test_a_marker_spares_honest_coordinates(read):
    samples = read("x,y,v\n0,-99,0\n1,-98,5\n2,-90,6\n", missing=[0, -99])
    assert (samples.x[0], samples.y[0], samples.v.count()) == (0, -99, 2)


@pytest.mark.parametrize(
    ("tail", "message"),
    [
        ("Total,,2803.5,,\n", "summary"),
        ("Mean,333568,934.5,6.7,\nSD,1,2,3,\n", "summary"),
        ("Source: the laboratory\n", "words but no numbers"),
    ],
)
def test_a_footer_is_skipped_aloud(read, tail, message):
    with pytest.warns(CokrigeWarning, match=message):
        xr.testing.assert_equal(read(CLEAN + tail), EXPECTED)


def test_totals_of_the_coordinates_are_no_sample(read):
    with pytest.warns(CokrigeWarning, match="summary"):
        assert read("id,x,y,v\na,1,2,3\nb,4,5,6\nTotal,5,7,9\n").sizes["sample"] == 2


def test_a_sample_that_was_commented_out(read):
    with pytest.warns(CokrigeWarning, match="behind a #, from line 3"):
        assert read("id,x,y,index\n#1,1,2,3.5\n# 2,4,5,6\n")["index"].values.tolist() == [3.5]


def test_doubtful_rows_are_kept_aloud(read):
    with pytest.warns(CokrigeWarning, match="lack a coordinate.*line 5"):
        assert read(CLEAN + ",,55,,\n").zinc[3] == 55
    with pytest.warns(CokrigeWarning, match="line 5 has 3"):
        assert read(CLEAN + "1,2,55\n").zinc[3] == 55


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "nothing in"),
        ("x,y,v\n", {}, "no samples"),
        ("E;N;v\n1;2;3\n", {}, r"\['E', 'N', 'v'\].*x= and y="),
        ("1,2,3\n4,5,6\n", {}, "header row"),
        (CLEAN, {"x": "E"}, "for x='E'"),
        (CLEAN, {"z": "depth"}, "no column"),
        (CLEAN, {"z": "x"}, "different"),
        (CLEAN, {"sheet": 0}, "leave out sheet"),
        (CLEAN, {"decimal": ";"}, "decimal="),
        (CLEAN, {"missing": {"zinc": 0}}, "must be a number"),
        (GERMAN, {"decimal": "."}, "decimal mark"),
        ("x,y,v,y\n1,2,3,4\n", {}, "Two columns"),
        ("x,y,v\n1,2,3,5\n", {}, "more cells in line 2"),
        ("x,y,v,\n1,2,3,5\n", {}, "more cells in line 2"),
        ("x y u v\n1 2 3 4\n1 2 4\n", {}, "line 3 has 3"),
        ('x,y,v,n\n1,2,3,"\n4,5,6,"\n7,8,9,a\n', {}, "line 2 .* swallows"),
        ('x,y,v\n1,2,"3\n', {}, "quotation mark"),
        ("x,y,v\n1,2,inf\n", {}, "infinite"),
        ("lon,lat,v\n5°30'N,52°10'E,1\n", {}, "swapped"),
        (bytes(range(256)), {}, "not text"),
        (b"PK\x03\x04broken", {}, "Can't read"),
        (b"\xd0\xcf\x11\xe0", {}, "save it as .xlsx"),
    ],
)
def test_refusals(read, content, options, message):
    with pytest.raises(CokrigeError, match=message):
        read(content, **options)


@pytest.mark.slow
def test_damaged_files_give_a_result_or_a_deliberate_refusal(read):
    rng = random.Random(0)
    seeds = [text.encode() if isinstance(text, str) else text for text in SPELLINGS.values()]
    pieces = [
        *(c.encode() for c in ',;\t\n\r" .-#<exyz09é|'),
        b"\x00",
        b"\xff",
        b"1e999",
        b"9" * 400,
    ]
    results = 0
    for _ in range(400):
        data = bytearray(rng.choice(seeds))
        for _ in range(rng.randint(1, 4)):
            at = rng.randrange(len(data) + 1)
            data[at : at + rng.choice([0, 0, 1, 5, 40])] = rng.choice([b"", *pieces])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", CokrigeWarning)
            try:
                samples = read(bytes(data))
            except CokrigeError as error:
                cause = error.__cause__
            else:
                cause, results = None, results + 1
                assert all(v.dtype == float for v in (samples.x, samples.y, *samples.values()))
        assert not isinstance(cause, LookupError | TypeError | ArithmeticError), bytes(data)
    assert results > 50


@pytest.mark.slow
def test_random_tables_in_random_dialects_are_never_misread(read):
    rng = np.random.default_rng(0)
    results = 0
    for _ in range(150):
        digits = rng.integers(0, 5, 3)
        values = rng.uniform(-1, 9, (rng.integers(1, 5), 3)) * 10.0 ** rng.integers(0, 6, 3)
        separator, group = rng.choice(list(",;\t|")), rng.choice(["", ","])
        # Whole thousands with points, and nothing else, would look like plain decimals.
        comma = rng.random() < 0.5 and (separator == ";" or not group)
        marks = str.maketrans(".,", ",." if comma else ".,")
        cells = [[f"{v:{group}.{d}f}" for v, d in zip(r, digits, strict=True)] for r in values]
        table = pd.DataFrame(cells, columns=["x", "y", "v"])
        text = table.map(lambda c, m=marks: c.translate(m))
        text = text.to_csv(sep=separator, index=False)
        expected = table.map(lambda cell: float(cell.replace(",", "")))
        try:
            samples, results = read(text, missing=[]), results + 1
        except CokrigeError:
            samples = read(text, missing=[], decimal="," if comma else ".")
        np.testing.assert_array_equal(np.c_[samples.x, samples.y, samples.v], expected, text)
    assert results > 120


@pytest.mark.parametrize("between", ["", ",,,\n", "-,m,m,ppm\n"])
def test_numbered_stations_stay_integers(read, between):
    samples = read(f"station,x,y,v\n{between}10,0,0,1.5\n20,1,1,2.5\n")
    assert (samples.station.dtype, samples.station.values.tolist()) == (np.int64, [10, 20])
