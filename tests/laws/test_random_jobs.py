"""Random mixes of data, searches and options, against the dense solver."""

import numpy as np
import pytest

import xcokrige as xck
from tests import cases
from tests.dense import Dense
from tests.laws.surveys import buckets_of

pytestmark = pytest.mark.filterwarnings("ignore:The secondary .* is left unused")


def random_job(seed):
    """Places are drawn from a coarse lattice half of the time, for ties and shared sites."""
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    space = pick("plane", "plane", "volume", "sphere")
    extent = np.array({"plane": (96, 72), "volume": (96, 72, 24), "sphere": (48, 24)}[space])
    origin = np.array(pick((156, 48), (-24, -12), (336, -84))) if space == "sphere" else 0 * extent
    snap, ndim = pick(None, 4, 6, None), len(extent)

    def places(n, margin=0):
        coords = rng.uniform(-margin, extent + margin, (n, ndim))
        coords = np.unique(np.round(coords / snap) * snap, axis=0) if snap else coords
        return origin + rng.permutation(coords)

    def points(coords, name):
        values = rng.normal(2, 1, len(coords))
        values[3:][rng.random(len(values[3:])) < 0.1] = np.nan
        return cases.points(coords, values, name)

    coords = places(pick(12, 30, 70))
    variables = [points(coords, "a")]
    for name in "bcd"[: pick(0, 1, 1, 2, 3)]:
        if pick(True, False):
            variables.append(points(np.unique([*coords[:9], *places(20)], axis=0), name))
        else:
            step, start = pick(8, 12), pick(0, 2, 4)
            axes = [o + np.arange(start, e + 1, step) for o, e in zip(origin, extent, strict=True)]
            variables.append(cases.raster(rng, axes, name, holes=pick(0, 0.1, 0.4)))

    strategy, method = pick(*cases.SEARCHES), pick(*cases.METHODS)
    method = "simple" if (strategy, method) == ("collocated", "ordinary") else method
    unit, shape = 40 if space == "sphere" else 1, {}
    if strategy != "unique" and pick(True, False):
        shape = {"radius": unit * pick(12, 24, 60), "sectors": pick(1, 1, 4, 8)}
        if space != "sphere" and pick(True, False):
            angles = pick(0, 45, 90, 200) if ndim == 2 else (pick(0, 70), pick(0, 30), pick(0, 15))
            shape |= {"radius": (48, 24, 12)[:ndim], "angles": angles}
    k = None if strategy == "unique" else pick(1, 3, 8, 20, None)
    options = {
        "model": cases.lmc(len(variables), ndim, unit, pick(True, True, False), space == "sphere"),
        "search": xck.Search(strategy, k, **shape),
        "method": method,
        "means": None if method == "ordinary" else [2.0, -1.0, 0.5, 3.0][: len(variables)],
        "error_variance": pick(0.0, 0.0, 0.2),
        "block": None if space == "sphere" else pick(None, None, np.array([8.0, 5, 2][:ndim])),
    }
    if options["block"] is not None:
        options["discretization"] = (4, 3, 2)[:ndim]
    targets = places(12, margin=5)
    if pick(True, False):
        target = cases.points(np.vstack([targets, coords[:2]]), np.zeros(len(targets) + 2), "t")
    else:
        target = cases.raster(rng, [np.unique(along[: 6 - ndim]) for along in targets.T], "t")
    return variables, target, options, space == "sphere", pick(1, 3, -1)


def check(seed):
    variables, target, options, spherical, chunks = random_job(seed)
    names = {"x": "lon", "y": "lat"} if spherical else {}
    primary, *secondaries = (variable.rename(names) for variable in variables)
    secondaries = [s.chunk(2) if s.ndim > 1 else s for s in secondaries]
    with buckets_of(1):
        result = primary.cokrige(
            secondaries, target=target.rename(names), chunks=chunks, diagnostics=True, **options
        )
    result = result.compute().rename({new: old for old, new in names.items()})
    expected = Dense(variables, spherical=spherical, **options).map(result)
    for name in sorted(expected.keys() - {"search_pass", "n_groups"}):  # These jobs have neither.
        np.testing.assert_allclose(result[name], expected[name], rtol=1e-9, atol=1e-9, err_msg=name)


@pytest.mark.parametrize("seed", range(30))
def test_a_random_job(seed):
    check(seed)
