"""The section [domains] of a job file, and files of polygons."""

import os
from typing import Any

from xcokrige._cli.jobfile import Section
from xcokrige._errors import CokrigeError, check_choice, require
from xcokrige._readers.rasters import open_raster, raster_format

_VECTORS = (".gpkg", ".shp", ".geojson", ".fgb", ".parquet", ".geoparquet")


def read_polygons(table: Section, section: str) -> Any:
    """Open the file of polygons that a section names, and its `layer` if it has several."""
    path, geopandas = (
        table["path"],
        require("geopandas", "geo", f"A file of polygons in [{section}]"),
    )
    if unused := sorted(set(table) & {"variable", "band", "storage_options"}):
        raise CokrigeError(
            f"{unused[0]} has no meaning for the polygons of [{section}]; remove it."
        )
    if not os.path.isfile(path):
        raise CokrigeError(
            f"The path in [{section}] is neither a raster nor a local file; check it."
        )
    try:
        if path.lower().endswith((".parquet", ".geoparquet")):
            return geopandas.read_parquet(path)
        layers = geopandas.list_layers(path).dropna()["name"].tolist()
        layer = table.get("layer", layers[0] if len(layers) == 1 else None)
        if layer in layers:
            return geopandas.read_file(path, layer=layer)
    except (RuntimeError, ValueError) as error:
        raise CokrigeError(
            f"{path} is neither a raster nor a file of polygons ({error})."
        ) from None
    raise CokrigeError(
        f"{path} has the layers {layers}; choose one with layer = ... in [{section}]."
    )


def is_outline(table: Section) -> bool:
    """Tell a [mask] of polygons from a raster."""
    return "layer" in table or (
        table["path"].lower().endswith(_VECTORS) and not raster_format(table["path"])
    )


def read_fields(table: Section) -> Any:
    """Give the polygons of [target], under their `column` of labels; None for a table of places."""
    name, keys = table["path"].lower(), {"path", "layer", "column"}
    if not set(table) & {"layer", "column"}:
        if not name.endswith(_VECTORS) or not set(table) <= keys:
            return None
        try:
            found = read_polygons(table, "target")
        except CokrigeError:
            if name.endswith(".parquet"):
                return None
            raise
        return None if (found.geom_type.dropna() == "Point").all() else found
    if unused := sorted(set(table) - keys):
        raise CokrigeError(f"{unused[0]} has no meaning for the polygons of [target]; remove it.")
    return _labelled(read_polygons(table, "target"), table)


def _labelled(polygons: Any, table: Section) -> Any:
    columns = [str(name) for name in polygons.columns if name != polygons.active_geometry_name]
    if "column" in table:
        return polygons.set_index(check_choice("column", table["column"], columns))
    return polygons


def read_zones(table: Section) -> Any:
    """Give `domains`: a raster, polygons under their labels, or the name of a column."""
    where = {key: value for key, value in table.items() if key != "search"}
    if "path" not in where:
        if set(where) != {"column"}:
            raise CokrigeError(
                "[domains] needs either the path of a raster or of polygons, or only the column "
                "that both the samples and the target have."
            )
        return where["column"]
    if raster_format(where["path"]):
        return open_raster("domains", where)
    return _labelled(read_polygons(where, "domains"), where)
