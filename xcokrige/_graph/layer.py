"""The graph layer of a job, which remembers what it was built from."""

from collections.abc import Mapping
from typing import Any, SupportsIndex

from dask.highlevelgraph import MaterializedLayer

from xcokrige._core.data.variables import Raster
from xcokrige._graph.parcels import Post


class JobLayer(MaterializedLayer):
    """A job's tasks, with what identifies the job on disk.

    A sliced or pickled result keeps its graph's layers, so `write` finds the job here. `identity`
    is text that is the same on every machine. `rasters` has the inputs that only reading can
    identify, the mask included, and whether each came from memory. From `spec`, a preview builds
    a coarser graph.
    """

    def __init__(
        self,
        tasks: Mapping[Any, Any],
        identity: Mapping[str, str],
        rasters: Mapping[str, tuple[Raster, bool]],
        spec: Any,
    ) -> None:
        super().__init__(tasks)
        self.identity, self.rasters, self.spec = identity, rasters, spec
        self._post = Post(tasks)

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        tasks = self._post.lighten()
        return super().__reduce_ex__(protocol) if tasks is None else (MaterializedLayer, (tasks,))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"spec": None}  # It would hold all the samples a second time.
