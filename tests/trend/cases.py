"""A made-up landscape, whose soil follows its covariates in a known way."""

import numpy as np
import xarray as xr

import xcokrige as xck

X, Y = np.arange(5.0, 400, 10), np.arange(295.0, 0, -10)
MODEL = xck.Model([(xck.Nugget(), 0.05), (xck.Exponential(150), 0.2)])


def layer(name, function, x=X, y=Y):
    values = function(x[None], y[:, None]) + np.zeros((len(y), len(x)))
    return xr.DataArray(values, {"y": y, "x": x}, name=name)


LAYERS = {
    "dem": layer("dem", lambda x, y: np.sin(x / 17) + np.cos(y / 13 + x / 50)),
    "rock": layer("rock", lambda x, y: (x // 70 + y // 90) % 3),
    "wet": layer("wet", lambda x, y: np.sin(x * y / 900), X[::2] + 5, Y[::2] - 5),
}
CALL = {"covariates": LAYERS, "categorical": "rock"}


def at(raster, places):
    found = raster.sel(x=places.x.variable, y=places.y.variable, method="nearest")
    return found.assign_coords(x=places.x.variable, y=places.y.variable)


def truth(places):
    dem, rock = (at(LAYERS[name], places).values for name in ("dem", "rock"))
    return 6 + dem**2 + np.array([0, 2, -1])[rock.astype(int)] + 0.5 * np.sin(places.x.values / 90)


def survey(n, seed=0, noise=0.2):
    rng = np.random.default_rng(seed)
    coords = {"x": ("sample", rng.uniform(0, 400, n)), "y": ("sample", rng.uniform(0, 300, n))}
    places = xr.DataArray(np.zeros(n), coords, "sample", name="clay")
    return places + truth(places) + noise * rng.normal(size=n)


CLAY = survey(90)
