"""Which columns are the coordinates, and how they may be written."""

import numpy as np
import pandas as pd
import pytest

import xcokrige as xck
from xcokrige import CokrigeError, CokrigeWarning

PROJECTED = """
XCOLLAR,YCOLLAR Collar_X,Collar_Y collar_east,collar_north UTM_E,UTM_N X_UTM32,Y_UTM32
Easting_MGA94,Northing_MGA94 Rechtswert,Hochwert RW,HW Ost,Nord X-Koordinate,Y-Koordinate
X_L93,Y_L93 Abscisse,Ordonnée Est,Nord Este,Norte Coordenada_X,Coordenada_Y Leste,Norte MIDX,MIDY
CENTROID_X,CENTROID_Y coords.x,coords.y GPS_X,GPS_Y LV95_E,LV95_N xpos,ypos"""
GEOGRAPHIC = """
station_longitude_deg,station_latitude_deg dec_long_va,dec_lat_va LON_WGS84,LAT_WGS84
ActivityLocation/LongitudeMeasure,ActivityLocation/LatitudeMeasure Längengrad,Breitengrad
Länge,Breite geoLaenge,geoBreite Longitud,Latitud GPSLongitude,GPSLatitude LONGDD,LATDD"""


@pytest.mark.parametrize("pair", PROJECTED.split() + GEOGRAPHIC.split())
def test_usual_names_beside_yttrium_and_nitrogen(pair):
    x, y = pair.split(",")
    table = pd.DataFrame({"Y": [24, 27], y: [45.1, 45.2], "N": [1, 2], x: [7.2, 7.3]})
    samples = xck.read_samples(table)
    assert (samples.x.values.tolist(), samples.y.values.tolist()) == ([7.2, 7.3], [45.1, 45.2])
    assert list(samples) == ["Y", "N"]
    assert ("spatial_ref" in samples.coords) == (pair in GEOGRAPHIC.split())


@pytest.mark.parametrize(
    "others",
    [
        "Y (ppm)",
        "X,Y (mg/kg)",
        "E,N",
        "x_err,y_err",
        "wind_east,wind_north",
        "Länge,Breite",
        "mx,my",
    ],
)
def test_other_columns_are_data(others):
    names = others.split(",")
    table = pd.DataFrame({"lon": [7.2], "lat": [45.1]} | {name: [3.5] for name in names})
    samples = xck.read_samples(table)
    assert (samples.x.item(), samples.y.item(), list(samples)) == (7.2, 45.1, names)


def test_one_named_axis_finds_its_partner():
    table = pd.DataFrame({"Easting": [1], "Y": [2], "Northing": [3]})
    assert xck.read_samples(table, x="Easting").y.item() == 3


def test_letters_without_a_partner(read):
    assert list(read("x,y,Y\n1,2,3\n")) == ["Y"]
    with pytest.warns(CokrigeWarning, match="stand apart"):
        samples = read("X,Easting,Northing,Y\n1,500,600,24\n")
    assert (samples.x.item(), samples.y.item(), list(samples)) == (500, 600, ["X", "Y"])


def test_two_equal_pairs_are_refused():
    table = pd.DataFrame(1.0, [0], ["start_lon", "start_lat", "end_lon", "end_lat"])
    with pytest.raises(CokrigeError, match=r"any of .* could be x"):
        xck.read_samples(table)


@pytest.mark.parametrize(
    "row",
    [
        "7°15'36\"W;45°30'18\"S",
        "7º 15′ 36″ W;45º 30′ 18″ S",
        "W 7 15 36;S 45 30 18",
        "-7:15:36;-45:30:18.0",
        "7d15m36sW;45d30m18sS",
        "7°15,6' W;45°30,3' S",
        "7.26W;45.505 s",
        "-7.26°;−45.505°",
        "07-15-36W;45-30-18S",
    ],
)
def test_angles(read, row):
    samples = read(f"lon;lat;v\n{row};1\n-7.5;-45.25;2\n")
    np.testing.assert_allclose([samples.x, samples.y], [[-7.26, -7.5], [-45.505, -45.25]], 1e-15)


def test_angles_make_plain_names_degrees(read):
    samples = read("x,y,v\n-0°30',52°15'N,1\n")
    assert (samples.x.item(), samples.y.item(), samples.x.units) == (-0.5, 52.25, "degrees_east")


@pytest.mark.parametrize(
    ("header", "x"), [("Längengrad,Breitengrad", 7.5), ("longitud,latitud", -7.5)]
)
def test_o_is_east_or_west_by_language(read, header, x):
    assert read(f"{header},v\n7°30'O,45°N,1\n").x.item() == x


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("7°30'O,45°N", "east in German"),
        ("7°75'E,45°N", "beyond 60"),
        ("-7°30'E,45°N", "two hemispheres"),
        ("0071536W,453018N", "or degrees as in"),
    ],
)
def test_doubtful_angles_are_refused(read, row, message):
    with pytest.raises(CokrigeError, match=message):
        read(f"lon,lat,v\n{row},1\n")


def test_parts_of_angles_in_columns_of_their_own(read):
    samples = read("lat_deg,lat_min,lat_sec,lon_deg,lon_min,lon_hem,v\n45,30,18,7,15,W,1\n")
    np.testing.assert_allclose([samples.x.item(), samples.y.item()], [-7.25, 45.505], 1e-15)
    assert list(samples) == ["v"]
    samples = read("lat,N/S,lon,E/W,v\n45.5,S,7.5,E,3\n")
    assert (samples.x.item(), samples.y.item()) == (7.5, -45.5)


def test_a_header_may_name_the_hemisphere(read):
    with pytest.warns(CokrigeWarning, match="counts degrees west"):
        assert read("Longitude (°W),Latitude (°N),v\n70.5,42,1\n").x.item() == -70.5
    assert read("Longitude (°W),Latitude (°N),v\n-70.5,42,1\n").x.item() == -70.5
