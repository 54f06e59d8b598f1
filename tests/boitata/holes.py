"""Made-up drill holes, and what boitata 0.6 estimates from them in passes.

With it installed, `python tests/boitata/holes.py` writes `passes.csv` again.
"""

from pathlib import Path

import numpy as np

STORED = Path(__file__).with_name("passes.csv")
COLUMNS = ("value", "variance", "pass", "n_samples", "n_holes")
AZIMUTH = 30.0
# The ellipsoid; the most samples, and the least; the most from one hole, and the fewest holes.
PASSES = [((30.0, 20.0, 8.0), 8, 5, 3, 3), ((40.0, 40.0, 20.0), 12, 3, 4, 2)]

HOLES, _DOWN = np.divmod(np.arange(240), 12)
_COLLARS = np.column_stack([HOLES * 61.803 % 100, HOLES * 41.421 % 100, 0 * HOLES])
_STEPS = np.column_stack([np.sin(HOLES), np.cos(3 * HOLES), np.full(240, 2.5)])
SAMPLES = _COLLARS + _DOWN[:, None] * _STEPS
VALUES = np.sin(np.arange(240.0)) + SAMPLES[:, 0] / 50
_N = np.arange(40.0)
PLACES = np.column_stack([_N * 73.205 % 170 - 35, _N * 23.607 % 150 - 25, _N * 6.4575 % 30])

if __name__ == "__main__":
    import boitata

    model = boitata.Variogram([boitata.Structure("spherical", 0.8, 60.0)], nugget=0.2)
    searches = [
        boitata.Search(
            ranges=ranges,
            rotation=(AZIMUTH, 0.0, 0.0),
            max_samples=most,
            min_samples=least,
            max_per_hole=per_hole,
            min_holes=holes,
        )
        for ranges, most, least, per_hole, holes in PASSES
    ]
    kriging = boitata.OrdinaryKriging(model, searches)
    kriging.fit(SAMPLES, VALUES, holes=HOLES)
    found = kriging.predict(PLACES, diagnostics=True)
    table = np.column_stack([found[name] for name in COLUMNS])
    np.savetxt(STORED, table, "%.15g", ",", header=",".join(COLUMNS), comments="")
