"""A block model of the Babbitt deposit, by domain and in passes, against boitata, in CPU time.

`--peers` is a Python that has benchmarks/peers.txt installed. Both estimate the same 100,000
blocks, and their outputs are compared.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

# For each domain: the nugget, and the sill and range of a spherical structure.
MODELS = {"MPZ": (0.05, 0.07, 900.0), "OUT": (0.02, 0.03, 1200.0)}
FLATNESS, POINTS = 0.3, (4, 4, 4)
# The radius; the most samples, and the least; the most from one hole, and the fewest holes.
PASSES = [(450.0, 16, 8, 4, 3), (900.0, 16, 6, 4, 2), (2000.0, 16, 2, 4, 1)]
BLOCKS = {"the centre": (100.0, 100.0, 25.0), "all of it": (300.0, 250.0, 60.0)}
SHAPE = (50, 50, 40)
OUTPUTS = {
    "estimate": "value",
    "variance": "variance",
    "slope": "slope",
    "efficiency": "efficiency",
    "search_pass": "pass",
    "n_groups": "n_holes",
}


def peer(path: str) -> None:
    import boitata

    job, start = dict(np.load(path)), time.process_time()
    ellipsoid = {"rotation": (0.0, 0.0, 0.0), "ratios": (1.0, FLATNESS)}
    searches = [
        boitata.Search(r, max_samples=k, min_samples=n, max_per_hole=m, min_holes=h, **ellipsoid)
        for r, k, n, m, h in PASSES
    ]
    out = np.full((len(OUTPUTS), len(job["blocks"])), np.nan)
    for domain, (nugget, sill, reach) in MODELS.items():  # An estimator has one model.
        own, cells = job["domain"] == domain, job["of_blocks"] == domain
        structures = [boitata.Structure("spherical", sill, reach)]
        model = boitata.Variogram(structures, nugget=nugget, **ellipsoid)
        kriging = boitata.BlockKriging(model, searches, tuple(job["size"]), discretization=POINTS)
        kriging.fit(job["places"][own], job["cu"][own], holes=job["hole"][own])
        found = kriging.predict(job["blocks"][cells], diagnostics=True)
        out[:, cells] = [found[name] for name in OUTPUTS.values()]
    np.savez(path, out=out, seconds=time.process_time() - start)


def ours(job: dict[str, np.ndarray], axes: list[np.ndarray]) -> tuple[np.ndarray, float]:
    import xarray as xr

    import xcokrige as xck

    labels = dict(zip("xyz", job["places"].T, strict=True)) | {
        n: job[n] for n in ("hole", "domain")
    }
    cu = xr.DataArray(job["cu"], {n: ("sample", own) for n, own in labels.items()}, "sample")
    target = xr.Dataset(coords=dict(zip("xyz", axes, strict=True)))
    target.coords["domain"] = tuple("zyx"), job["of_blocks"].reshape(SHAPE[::-1])
    models = {
        domain: xck.Model([(xck.Nugget(), nugget), (xck.Spherical((r, r, FLATNESS * r)), sill)])
        for domain, (nugget, sill, r) in MODELS.items()
    }
    passes = [
        xck.Search(
            "multiple",
            k,
            radius=(r, r, FLATNESS * r),
            min_neighbors=n,
            max_per_group=m,
            min_groups=h,
        )
        for r, k, n, m, h in PASSES
    ]
    options = {"block": True, "discretization": POINTS, "diagnostics": True, "groups": "hole"}
    times = []
    for _ in range(2):  # The first loads the compiled code.
        start = time.process_time()
        result = cu.cokrige(target=target, domains="domain", model=models, search=passes, **options)
        result = result.compute()
        times.append(time.process_time() - start)
    result = result[list(OUTPUTS)].where(result.search_pass > 0)
    return result.to_dataarray().values.reshape(len(OUTPUTS), -1), times[-1]


def main() -> None:
    import pandas as pd
    from scipy.spatial import KDTree

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared/data/babbitt.csv.gz"))
    parser.add_argument("--peers", default=sys.executable)
    arguments = parser.parse_args()
    table = pd.read_csv(arguments.data).drop_duplicates(["X", "Y", "Z"])
    job = {"places": table[["X", "Y", "Z"]].to_numpy(), "cu": table.cu.clip(upper=2).to_numpy()}
    job |= {"hole": pd.factorize(table.hole)[0], "domain": table.domain.to_numpy(str)}
    # Off the composites' own levels, so that few samples are equally far.
    centre = np.median(job["places"], axis=0) + 1.234
    for name, size in BLOCKS.items():
        axes = [c + (np.arange(n) - n / 2) * s for c, n, s in zip(centre, SHAPE, size, strict=True)]
        blocks = np.stack(np.meshgrid(*axes[::-1], indexing="ij")[::-1], axis=-1).reshape(-1, 3)
        nearest = KDTree(job["places"]).query(blocks)[1]
        job |= {"blocks": blocks, "of_blocks": job["domain"][nearest], "size": np.array(size)}
        found, seconds = ours(job, axes)
        with tempfile.TemporaryDirectory() as folder:
            np.savez(path := f"{folder}/job.npz", **job)
            subprocess.run([arguments.peers, __file__, "--peer", path], check=True)
            theirs = dict(np.load(path))
        agree = np.isclose(found, theirs["out"], rtol=0, atol=1e-9, equal_nan=True).all(axis=0)
        print(
            f"{name:11} xcokrige {seconds:5.2f} s  boitata {theirs['seconds']:6.2f} s  "
            f"ratio {theirs['seconds'] / seconds:4.1f}  estimated {np.mean(found[4] > 0):.0%}  "
            f"equal to 1e-9 {agree.mean():.3%}"
        )


if __name__ == "__main__":
    peer(sys.argv[2]) if sys.argv[1:2] == ["--peer"] else main()
