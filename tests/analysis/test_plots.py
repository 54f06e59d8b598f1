import numpy as np
import pytest

import xcokrige as xck
from tests import cases
from tests.analysis.test_coregionalization import CHANGING, sampled
from xcokrige import plot

Figure = pytest.importorskip("matplotlib.figure").Figure
CELLS = xck.grid((0, 0, 150, 150), 10)


@pytest.fixture(scope="module")
def soil():
    return sampled(CHANGING, 120)


def meshes(figure):
    return [ax.collections[0].get_array() for ax in figure.axes]


def test_coefficients_and_circles_show_the_analysis(soil):
    analysis = soil.cokrige.coregionalization(model=CHANGING)
    figure = plot.coregionalization(analysis, fig=Figure())
    for ax, name in zip(
        figure.axes, ("codispersion", "autokrigeability", "component_gamma"), strict=True
    ):
        np.testing.assert_array_equal(ax.lines[0].get_ydata(), analysis[name][:, 0, 1])
    for own, count in ((analysis, 2), (analysis.sel(structure=1), 1)):
        axes = plot.correlation_circles(own, fig=Figure()).axes
        assert (len(axes), axes[-1].get_title()) == (count, "Spherical 45")
        tip = axes[-1].lines[-1].get_xydata()[1]
        np.testing.assert_array_equal(tip, analysis.correlation.sel(structure=1, variable="lead"))


def test_factors_are_drawn_by_structure_and_factor(soil):
    found = soil.cokrige.factors(target=CELLS, model=CHANGING)
    drawn = meshes(plot.factors(found, fig=Figure()))
    np.testing.assert_allclose(drawn, found.estimate.values.reshape(4, 15, 15))
    figure = plot.factors(found.sel(structure=1, factor=0), fig=Figure())
    assert [ax.get_title() for ax in figure.axes] == ["Spherical 45, factor 0"]


def test_the_first_realisations_are_drawn_on_one_scale(soil):
    maps = soil.zinc.cokrige.simulate(soil.lead, target=CELLS, model=CHANGING, realizations=6)
    figure = plot.realizations(maps, fig=Figure())
    np.testing.assert_allclose(meshes(figure), maps[:4])
    assert len({ax.collections[0].get_clim() for ax in figure.axes}) == 1


def test_a_huge_field_is_drawn_from_its_shown_cells_alone():
    field = xck.random_field(CHANGING, xck.grid((0, 0, 30_000, 20_000), 1), seed=1)
    field = field.isel(y=slice(None, None, -1), x=slice(7, None)).transpose("x", "variable", "y")
    mesh = plot.realizations(field, fig=Figure()).axes[1].collections[0]
    corners = mesh.get_coordinates()
    x, y = corners[:2, 3:5].mean(axis=(0, 1)).round(1)
    assert mesh.get_array()[0, 3] == pytest.approx(float(field.sel(variable="lead", x=x, y=y)))


def test_a_changed_field_is_drawn_as_it_is():
    field = 5 + xck.random_field(CHANGING, CELLS, seed=1)
    np.testing.assert_allclose(meshes(plot.realizations(field, fig=Figure())), field)


def test_a_study_shows_its_runs_and_its_law(soil):
    study = soil.lead.cokrige.sampling_study(model=cases.lmc(1), sizes=[10, 30, 80], repeats=1)
    for own in (study, study.sel(design="regular")):
        left, _ = plot.sampling_study(own, fig=Figure()).axes
        law = study.coefficient * study.samples**study.exponent
        np.testing.assert_allclose(left.lines[0].get_ydata(), study.error[0, :, 0])
        np.testing.assert_allclose(left.lines[1].get_ydata(), law[0])


@pytest.mark.parametrize(
    "name",
    ["coregionalization", "correlation_circles", "factors", "realizations", "sampling_study"],
)
def test_another_result_is_refused(soil, name):
    with pytest.raises(xck.CokrigeError, match="pass what"):
        getattr(plot, name)(soil)


def test_a_volume_needs_a_level():
    field = xck.random_field(cases.lmc(1, 3), xck.grid((0, 0, 0, 5, 5, 5), 1))
    with pytest.raises(xck.CokrigeError, match=r"isel\(z="):
        plot.realizations(field)
