"""Results on disk and in object storage."""

from xcokrige._store.geotiff import write_geotiff
from xcokrige._store.reading import open_result
from xcokrige._store.writing import write

__all__ = ["open_result", "write", "write_geotiff"]
