"""Time one peer on one job: `peers.py NAME JOB.npz OUT.npz`, in the peers' own environment."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

Job = Mapping[str, np.ndarray]
Map = tuple[np.ndarray, np.ndarray]


def data_of(job: Job) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """A table has x and y, and then a column for each variable at those places."""
    tables = [job[name] for name in ("primary", "secondary") if name in job]
    coords = [table[:, :2].copy() for table in tables for _ in table.T[2:]]
    return coords, [column.copy() for table in tables for column in table.T[2:]]


def krigekit(job: Job) -> Map:
    import krigekit

    def structures(i: int, j: int) -> list[dict[str, object]]:
        nugget, exponential, spherical = job["sills"][:, i, j]
        return [
            {"vtype": "exp", "nugget": nugget, "sill": exponential, "a_major": 300},
            {"vtype": "sph", "nugget": 0, "sill": spherical, "a_major": 900},
        ]

    (coords, values), options = data_of(job), {"nmax": 16, "nthread": int(job["cores"])}
    if len(coords) == 1:
        return krigekit.ordinary_kriging(
            coords[0], values[0], job["targets"], structures(0, 0), **options
        )
    model = {(i + 1, j + 1): structures(i, j) for i, j in ((0, 0), (0, 1), (1, 1))}
    estimate, variance = krigekit.cokriging(
        coords, values, job["targets"], model, std_ck=True, **options
    )
    first = (slice(None), 0, 0)
    return estimate[first[: estimate.ndim]], variance[first[: variance.ndim]]


def boitata(job: Job) -> Map:
    import boitata

    coords, values = data_of(job)
    nugget, exponential, spherical = job["sills"][:, : len(coords), : len(coords)]
    structures = [("exponential", 300, exponential), ("spherical", 900, spherical)]
    estimator = boitata.Cokriging(
        boitata.Coregionalization(nugget, structures=structures),
        boitata.Search(500, max_samples=16 * len(coords)),
    )
    variables = np.repeat(np.arange(len(coords)), [len(v) for v in values])
    fitted = estimator.fit(np.vstack(coords), np.concatenate(values), variables)
    collocated = dict(enumerate(job["at_targets"].T.copy(), 1)) if "at_targets" in job else None
    return fitted.predict(job["targets"], return_variance=True, collocated=collocated)


def gstat(job: Job) -> tuple[Map, float]:
    """R reports its own time, so that starting it and passing files aren't counted."""
    with tempfile.TemporaryDirectory() as folder:
        for name in ("primary", "secondary", "targets"):
            if name in job:
                np.savetxt(Path(folder, name), job[name])
        np.savetxt(Path(folder, "sills"), job["sills"].reshape(3, 4))
        script = Path(__file__).with_name("gstat.R").resolve()
        command = ["Rscript", str(script), str(job["cores"])]
        seconds = subprocess.run(command, cwd=folder, check=True, stdout=subprocess.PIPE).stdout
        estimate, variance = np.loadtxt(Path(folder, "map")).T
    return (estimate, variance), float(seconds)


def timed(peer: Callable[[Job], Map], job: Job) -> tuple[Map, float]:
    few = {name: job[name][:1000] for name in ("targets", "at_targets") if name in job}
    peer({**job, **few})
    times = []
    for _ in range(3):
        start = time.perf_counter()
        result = peer(job)
        times.append(time.perf_counter() - start)
    return result, min(times)


if __name__ == "__main__":
    name, source, destination = sys.argv[1:]
    given = dict(np.load(source))
    peers = {"krigekit": krigekit, "boitata": boitata}
    (estimate, variance), seconds = gstat(given) if name == "gstat" else timed(peers[name], given)
    np.savez(destination, estimate=estimate, variance=variance, seconds=seconds)
