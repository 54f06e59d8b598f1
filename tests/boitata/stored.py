"""Made-up samples, and the blocks that boitata 0.6 estimates from them.

With it installed, `python tests/boitata/stored.py` writes `blocks.csv` again.
"""

from pathlib import Path

import numpy as np

STORED = Path(__file__).with_name("blocks.csv")
COLUMNS = ("value", "variance", "slope", "efficiency", "support_variance")
SIZE, POINTS, NEIGHBORS = (20.0, 10.0, 5.0), (4, 3, 2), 12

_N = np.arange(80.0)
SAMPLES = np.column_stack([_N * 61.803 % 100, _N * 41.421 % 100, _N * 7.3205 % 30])
VALUES = np.sin(_N) + SAMPLES[:, 0] / 50
CENTRES = np.column_stack([np.linspace(-10, 120, 12), np.linspace(90, 5, 12), np.full(12, 14.0)])

if __name__ == "__main__":
    import boitata

    model = boitata.Variogram([boitata.Structure("spherical", 0.8, 60.0)], nugget=0.2)
    search = boitata.Search(1000.0, max_samples=NEIGHBORS)
    kriging = boitata.BlockKriging(model, search, SIZE, discretization=POINTS)
    kriging.fit(SAMPLES, VALUES)
    found = kriging.predict(CENTRES, diagnostics=True)
    table = np.column_stack([found[name] for name in COLUMNS])
    np.savetxt(STORED, table, "%.15g", ",", header=",".join(COLUMNS), comments="")
