"""From each slice's evidence to its factors, which are drawn towards the pooled ones."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xcokrige._core.fitting.selection import slice_variances
from xcokrige._core.slices.contrasts import Evidence
from xcokrige._models.following import LinkPrior, SillPrior

INDEPENDENT = 0.6
"""What a contrast is worth, since it shares its data with those about it."""

_ODDS = 0.1  # That a secondary is of no use in a slice, before its data are seen.
_FLAT = 1e-6
_SIGNAL = 0.1  # The least share of the contrasts that is not put down to measurement errors.


class Links(NamedTuple):
    """Factors (slices, secondaries) on the weights, their covariances, and which are no use."""

    factor: np.ndarray
    covariance: np.ndarray
    useless: np.ndarray


def sill_factors(evidence: Evidence, squares: np.ndarray, prior: SillPrior) -> np.ndarray:
    """Turn sums of squares into factors on the sills.

    Their logarithms move towards the usual one, but never further than chance could explain:
    a storm or a dry day may be unlike any slice that was fitted.
    """
    signal = np.maximum(squares - evidence.noise, _SIGNAL * squares)
    share = np.divide(signal, squares, out=np.ones(len(signal)), where=squares > 0)
    freedom = np.maximum(INDEPENDENT * evidence.freedom * share**2, 1e-9)
    own = (signal + prior.floor * evidence.tied) / np.maximum(evidence.freedom, 1)
    own = np.log(np.maximum(own, 1e-12 * prior.floor) * (1 + 2 / np.maximum(freedom, 1)))
    pull = (np.log(prior.usual) - own) / (1 + prior.spread**2 * freedom / 2)
    reach = 2 * np.sqrt(2 / freedom) + 4 / freedom
    return np.exp(own + np.clip(pull, -reach, reach))


def squares_left(evidence: Evidence, links: Links | None = None) -> np.ndarray:
    """Give Σ (e − Σ L f)², with what the links' errors add. By default, at the best links."""
    gram, count = evidence.gram, evidence.freedom
    if links is None:
        sizes = np.sqrt(np.diagonal(gram, axis1=1, axis2=2))[:, 1:] + 1e-150
        inverse = np.linalg.pinv(gram[:, 1:, 1:] / sizes[:, None] / sizes[..., None], 1e-9)
        cross, free = gram[:, 0, 1:] / sizes, count - (sizes > 1e-100).sum(axis=1) / INDEPENDENT
        left = gram[:, 0, 0] - np.einsum("si,sij,sj->s", cross, inverse, cross)
        return np.where(free >= 2, np.maximum(left, 0) * count / np.maximum(free, 2), gram[:, 0, 0])
    mixing = np.column_stack([np.ones(len(gram)), -links.factor])
    doubt = np.einsum("sij,sij->s", gram[:, 1:, 1:], links.covariance)
    return np.maximum(np.einsum("si,sij,sj->s", mixing, gram, mixing), 0) + doubt


def ratios(primary: np.ndarray, secondary: np.ndarray) -> np.ndarray:
    """Give the primary's deviation over a secondary's in each slice; NaN where either has none."""
    own, other = (slice_variances(values)[0] for values in (primary, secondary))
    return np.sqrt(np.where(own > 0, own, np.nan) / np.where(other > 0, other, np.nan))


def link_scales(ratio: np.ndarray, prior: LinkPrior) -> np.ndarray:
    """Give the size that a link has in each slice, if its correlation is the usual one."""
    return np.minimum(np.nan_to_num(ratio / prior.ratio, nan=1.0), prior.most) ** prior.power


def posterior(
    evidence: Evidence, sills: np.ndarray, mean: np.ndarray, variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give the links and their covariances, under a prior (slices, secondaries) of each."""
    weight = INDEPENDENT / (sills + evidence.noise / np.maximum(evidence.freedom, 1))
    deviation, gram = np.sqrt(variance), evidence.gram * weight[:, None, None]
    outer = deviation[:, None] * deviation[..., None]
    covariance = outer * np.linalg.pinv(gram[:, 1:, 1:] * outer + np.eye(mean.shape[1]), 1e-15)
    surprise = gram[:, 0, 1:] - np.einsum("sij,sj->si", gram[:, 1:, 1:], mean)
    return mean + np.einsum("sij,sj->si", covariance, surprise), covariance


def own_links(
    evidence: Evidence, sills: np.ndarray, scales: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give the links that each slice's data show alone, and their variances."""
    found, covariance = posterior(evidence, sills, 0 * scales, scales**2 / _FLAT)
    return found, np.maximum(np.diagonal(covariance, axis1=1, axis2=2), 1e-24 * scales**2)


def link_factors(
    evidence: Evidence, sill: SillPrior, priors: Sequence[LinkPrior], scales: np.ndarray
) -> Links:
    """Weigh each slice's own links against the usual ones, and against there being none."""
    sills = sill_factors(evidence, squares_left(evidence), sill)
    own, error = own_links(evidence, sills, scales)
    mean = scales * [prior.mean for prior in priors]
    # A link that is plainly not the usual one is believed.
    variance = np.maximum((scales * [p.spread for p in priors]) ** 2, (own - mean) ** 2 / 4 - error)
    with_link = (own - mean) ** 2 / (variance + error) + np.log(variance + error)
    useless = with_link - own**2 / error - np.log(error) > -2 * np.log(_ODDS)
    return Links(*posterior(evidence, sills, mean, variance), useless)
