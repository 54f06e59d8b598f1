"""Results on disk and in object storage."""

from xcokrige._store.geotiff.writing import write_geotiff
from xcokrige._store.writing import write
from xcokrige._store.zarr.reading import open_result
