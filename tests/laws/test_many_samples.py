"""Among very many samples a halo is bounded from a thinned set, and must still hold them all."""

from unittest import mock

import numpy as np
import pytest
import xarray as xr

import xcokrige as xck
from tests import cases
from tests.laws import surveys
from xcokrige._core.job import halos

RADII = {"nearest": {}, "radius": {"radius": 6}, "sectors": {"radius": 25, "sectors": 4}}


@pytest.mark.slow
@cases.one_in(
    2,
    {
        "kind": ["clustered", "coarse"],
        "layout": ["plane", "gaps", "sphere"],
        "shape": [*RADII, "ellipse"],
    },
)
def test_a_thinned_bound_changes_no_cell(kind, layout, shape):
    survey, unit = getattr(surveys, kind)(3000), 1
    primary, other, target = survey.primary, survey.other, survey.target[3:12, 4:14]
    if layout == "gaps":
        days = [primary, primary.where(primary.x < 150), primary.where(np.arange(2000) < 3)]
        primary = xr.concat([*days, primary * np.nan], "time")
    if layout == "sphere":
        unit = 22
        primary, other, target = (
            a.assign_coords(x=a.x / 5 + 150, y=a.y / 6).rename(x="lon", y="lat")
            for a in (primary, other, target)
        )
    options = dict(RADII.get(shape, {"radius": 40}))
    if "radius" in options:
        options["radius"] *= unit
    if shape == "ellipse" and layout != "sphere":
        options = {"radius": (60, 8), "angles": 30}

    def cokrige():
        search, model = xck.Search("multiple", 7, **options), cases.lmc(2, 2, unit, isotropic=True)
        return primary.cokrige(
            other, target=target, model=model, search=search, chunks=5, diagnostics=True
        ).compute()

    expected, margin = cokrige(), halos._Horizon._within_margin
    with (
        surveys.buckets_of(4),
        mock.patch.object(halos, "_THINNED", 40),
        mock.patch.object(
            halos._Horizon, "_within_margin", autospec=True, side_effect=margin
        ) as spy,
    ):
        cases.assert_same(cokrige(), expected)
    assert spy.called
