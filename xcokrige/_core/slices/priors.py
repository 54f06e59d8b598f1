"""Learn from a stack how much its slices differ."""

import numpy as np

from xcokrige._core.fitting.selection import slice_variances
from xcokrige._core.fitting.table import SiteTable
from xcokrige._core.slices import shrinking
from xcokrige._core.slices.contrasts import Contrasts, Evidence
from xcokrige._core.slices.factors import without_constants
from xcokrige._core.solver.blas import one_thread
from xcokrige._models import Model
from xcokrige._models.following import Following, LinkPrior, SillPrior

_LEAST_SPREAD = 0.3  # Of a sill's logarithm.
_SPREADS = np.geomspace(0.15, 30, 24)  # Of a link.
_POWERS = (1.0, 0.5, 0.0)


def _sill_prior(evidence: Evidence, squares: np.ndarray) -> SillPrior:
    shown = (evidence.freedom > 0) & (squares > 0)
    if not shown.any():
        return SillPrior()
    signal = np.maximum(squares - evidence.noise, 0.1 * squares)[shown]
    count = evidence.freedom[shown]
    own, chance = signal / count, np.mean(2 / (shrinking.INDEPENDENT * count))
    # With few slices, the spread of a model built by hand counts too.
    spread = (len(own) * max(np.var(np.log(own)) - chance, 0) + 1) / (len(own) + 1)
    usual = signal.sum() / count.sum()
    floor = max(0.1 * np.quantile(own, 0.1), 1e-6 * usual)
    return SillPrior(float(usual), float(max(np.sqrt(spread), _LEAST_SPREAD)), float(floor))


def _link_prior(
    own: np.ndarray, error: np.ndarray, ratio: np.ndarray, base: LinkPrior
) -> LinkPrior:
    """Choose the likeliest prior. Its mean is itself drawn towards that of the pooled model."""
    most = 2 * np.quantile(np.append(ratio[~np.isnan(ratio)] / base.ratio, 1.0), 0.95)
    best, base = (np.inf, base), base._replace(most=float(max(most, 2.0)))
    for power in _POWERS:
        scale = shrinking.link_scales(ratio, base._replace(power=power))
        for spread in _SPREADS:
            variance = (scale * spread) ** 2 + error
            mean = (np.sum(scale * own / variance) + 1) / (np.sum(scale**2 / variance) + 1)
            deviance = np.sum((own - scale * mean) ** 2 / variance + np.log(variance))
            deviance += (mean - 1) ** 2 + np.log(2 * spread) ** 2 + 2 * (1 - power)
            if deviance < best[0]:
                best = deviance, base._replace(mean=float(mean), spread=float(spread), power=power)
    return best[1]


def _slope(primary: np.ndarray, secondary: np.ndarray) -> float:
    """Regress within the slices."""
    both = ~np.isnan(primary + secondary)
    y, x = (np.where(both, values, 0.0) for values in (primary, secondary))
    x = both * (x - x.sum(axis=1, keepdims=True) / np.maximum(both.sum(axis=1, keepdims=True), 1))
    return float(np.sum(x * y) / max(np.sum(x * x), 1e-300))


def _ratio(primary: np.ndarray, secondary: np.ndarray) -> float:
    own, other = (slice_variances(values)[0].mean() for values in (primary, secondary))
    return float(np.sqrt(own / other)) if own and other else 1.0


@one_thread()
def learn_priors(table: SiteTable, model: Model, changing: frozenset[str]) -> Following:
    """Describe the slices of a table, to which a model was fitted. Some rasters are `changing`."""
    names, total = table.names, max(len(values) for values in table.values)
    table = without_constants(table, total)[0]
    drifts = tuple(sorted(changing - set(names)))
    if table.primaries > 1:
        each = (Contrasts(table, model, [v]).measure(total) for v in range(len(names)))
        priors = [_sill_prior(own, own.gram[:, 0, 0]) for own in each]
        return Following(names[0], dict(zip(names, priors, strict=True)), {}, drifts)
    evidence = Contrasts(table, model, range(len(names))).measure(total)
    squares = shrinking.squares_left(evidence)
    sill, links = _sill_prior(evidence, squares), {}
    sills = shrinking.sill_factors(evidence, squares, sill)
    own, error = shrinking.own_links(evidence, sills, np.ones((total, len(names) - 1)))
    for k, (name, values) in enumerate(zip(names[1:], table.values[1:], strict=True)):
        pair = table.values[0], values
        base = LinkPrior(ratio=_ratio(*pair), slope=_slope(*pair) if name in changing else 0.0)
        ratio = np.broadcast_to(shrinking.ratios(*pair), total)
        shown = ~np.isnan(ratio)
        links[name] = _link_prior(own[shown, k], error[shown, k], ratio[shown], base)
    return Following(names[0], {names[0]: sill}, links, drifts)
