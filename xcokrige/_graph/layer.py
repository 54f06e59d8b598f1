"""The graph layer of a job, which remembers what it was built from."""

from collections.abc import Mapping
from typing import Any

from dask.highlevelgraph import MaterializedLayer

from xcokrige._core.data.variables import Raster


class JobLayer(MaterializedLayer):
    """A job's tasks, with what identifies the job on disk.

    A sliced result keeps its graph's layers, so `write` finds the job here. `identity` maps
    what a user can change ("model", "options", "samples") to text that is the same on every
    machine. `rasters` holds the lazy inputs, the mask included, which only reading can identify.
    `spec` is the `GraphSpec` that was built, from which a preview builds a coarser one.
    """

    def __init__(
        self,
        tasks: Mapping[Any, Any],
        identity: Mapping[str, str],
        rasters: Mapping[str, Raster],
        spec: Any = None,
    ) -> None:
        super().__init__(tasks)
        self.identity = identity
        self.rasters = rasters
        self.spec = spec

    def __reduce__(self) -> tuple[Any, ...]:
        # A scheduler needs only the tasks; the rest would send all the data a second time.
        return MaterializedLayer, (self.mapping, self.annotations, self.collection_annotations)
