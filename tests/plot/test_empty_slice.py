import numpy as np
import xarray as xr

import xcokrige as xck
from tests import cases


def test_a_day_without_samples_is_drawn_without_any():
    days = xr.DataArray([1.0, np.nan], {"time": [1, 2]})
    rain = cases.scattered(np.random.default_rng(0), 20, "rain") * days
    result = rain.cokrige(target=xck.grid((0, 0, 100, 80), 10), model=cases.lmc(1))
    for day, expected in ((1, 20), (2, 0)):
        figure = xck.plot.estimate(result.sel(time=day), rain)
        assert len(figure.axes[0].collections[-1].get_offsets()) == expected
