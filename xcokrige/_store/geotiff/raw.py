"""Bands as plain numbers in a file, with a VRT that tells GDAL what they are.

Each read or write through rasterio visits all of a file's bands, and many bands would then cost
their square.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO
from xml.etree.ElementTree import Element, ElementTree, SubElement

import numpy as np
import xarray as xr

from xcokrige._store.geotiff.georeference import Georeference


def put_plane(file: BinaryIO, shape: tuple[int, int], origin: tuple[int, ...], plane: Any) -> None:
    """Write a part of a band, whose first value has the index `origin`: band, row and column."""
    (height, width), (band, top, left) = shape, origin
    rows = plane.reshape(1, -1) if plane.shape[1] == width else plane
    for row, values in enumerate(rows, start=band * height + top):
        file.seek((row * width + left) * plane.itemsize)
        file.write(values.data)


def describe(
    raw: Path, dataset: xr.Dataset, frame: Georeference, names: Mapping[str, Any], dtype: np.dtype
) -> Path:
    """Write the VRT of a raw file that holds the bands of each map in turn. Return its path."""
    height, width = dataset.sizes[frame.y], dataset.sizes[frame.x]
    root = Element("VRTDataset", rasterXSize=str(width), rasterYSize=str(height))
    across, _, west, _, down, north = frame.transform
    SubElement(root, "GeoTransform").text = f"{west!r}, {across!r}, 0, {north!r}, 0, {down!r}"
    if frame.crs:
        SubElement(root, "SRS").text = frame.crs
    _tag(root, dataset.attrs)
    bands = ((name, label) for name, labels in names.items() for label in labels.flat)
    for number, (name, label) in enumerate(bands):
        kind = {"dataType": dtype.name.capitalize(), "subClass": "VRTRawRasterBand"}
        band = SubElement(root, "VRTRasterBand", kind, band=str(number + 1))
        SubElement(band, "SourceFilename", relativeToVRT="1").text = raw.name
        attrs = dataset.variables[name].attrs
        fields = {"Description": label, "NoDataValue": "nan", "UnitType": attrs.get("units", "")}
        fields["ImageOffset"] = number * height * width * dtype.itemsize
        for field, value in fields.items():
            SubElement(band, field).text = str(value)
        _tag(band, attrs)
    ElementTree(root).write(raw.with_suffix(".vrt"), encoding="utf-8")
    return raw.with_suffix(".vrt")


def _tag(parent: Element, attrs: Mapping[Any, Any]) -> None:
    tags = SubElement(parent, "Metadata")
    for key, value in attrs.items():
        if key != "grid_mapping":
            SubElement(tags, "MDI", key=str(key)).text = str(value)
