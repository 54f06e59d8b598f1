"""The stage that turns the parts of a `Composition` into centred log-ratios."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from xcokrige._core.job.parts import Part
from xcokrige._errors import CokrigeError, warn
from xcokrige._planning.stages.prepared import Prepared
from xcokrige._transforms import total_of

_ROUNDING = 0.005  # Of the total, for each part: that of whole percentages.
_ASTRAY = 0.1  # If the middle sample misses the total by this share, these are other parts.
_LEAST, _MOST = 0.001, 0.005  # Bounds on what a zero stands for, as shares of the total.


def _total(prepared: Prepared) -> float | None:
    """Find the total, if the primaries are the parts of one."""
    data, kinds = prepared.data, prepared.options.transform or {}
    totals = {name: total for name, kind in kinds.items() if (total := total_of(kind))}
    if not totals:
        return None
    if data.primaries < 2:
        raise CokrigeError(
            f"A Composition needs all the parts, and there is only {data.names[0]!r}; call it on a "
            'Dataset, such as samples[["sand", "silt", "clay"]], or use xcokrige.Logit(0, total).'
        )
    if set(totals) != set(data.names[: data.primaries]) or len(set(totals.values())) > 1:
        raise CokrigeError(
            f"One Composition must cover just the Dataset's variables, "
            f"{list(data.names[: data.primaries])}, but transform has the totals {totals}; give "
            "whatever is no part as a secondary."
        )
    return totals[data.names[0]]


def _completed(values: np.ndarray, total: float, names: Sequence[str]) -> np.ndarray:
    """Give a lone missing part the remainder, and leave out samples that show no ratio."""
    missing, known = np.isnan(values), np.nansum(values, axis=0)
    lacking = missing.sum(axis=0)
    derived = (lacking == 1) & (known <= total * (1 + _ROUNDING * len(values)))
    if derived.any():
        warn(
            f"{derived.sum()} sample(s) lack one of {list(names)}, which is taken to be what the "
            f"others leave of {total:g}; drop those samples if that is wrong."
        )
    values = np.where(missing & derived, np.maximum(total - known, 0.0), values)
    usable = values.sum(axis=0) > 0
    if not usable.any():
        raise CokrigeError(
            f"No sample has all of {list(names)}; a Composition needs them measured together."
        )
    if (lost := ~usable & (lacking < len(values))).any():
        warn(
            f"{lost.sum()} sample(s) are left out, since they lack parts or all their parts are 0; "
            f"fill in {list(names)} to use them."
        )
    return np.where(usable, values, np.nan)


def _closed(values: np.ndarray, total: float, names: Sequence[str]) -> np.ndarray:
    """Scale each sample to shares that sum to 1, and speak of more than rounding."""
    sums = values.sum(axis=0)
    known = sums[~np.isnan(sums)]
    if abs((middle := np.median(known)) / total - 1) > _ASTRAY:
        raise CokrigeError(
            f"{list(names)} typically sum to {middle:.4g}, and not to the total of {total:g}; give "
            "the right total, leave out what is no part, or add the rest as a part of its own."
        )
    if (off := np.abs(known / total - 1) > _ROUNDING * len(values) + 1e-9).any():
        warn(
            f"At {off.sum():,} of {len(known):,} samples, {list(names)} miss the total of "
            f"{total:g} by more than rounding; the sums run from {known.min():.4g} to "
            f"{known.max():.4g}. Each sample is scaled to the total; drop any that are errors."
        )
    return values / sums


def _least(shares: np.ndarray) -> np.ndarray:
    """What a zero stands for: half of a part's least share, unless that would be an outlier."""
    positive = shares[shares > 0]
    if not len(positive):
        return np.array(_LEAST)
    low, usual = np.quantile(positive, [0, 0.1]) / 2
    return np.clip(low, min(_LEAST, usual), _MOST)


def take_ratios(prepared: Prepared) -> Prepared:
    """Replace the parts by their centred log-ratios. They are worked on in their names' order."""
    if (total := _total(prepared)) is None:
        return prepared
    data, count = prepared.data, prepared.data.primaries
    names = sorted(data.names[:count])
    ranks = [names.index(name) for name in data.names[:count]]
    values = np.array(np.broadcast_arrays(*(data.variables[v].values for v in np.argsort(ranks))))
    for name, own in zip(names, values, strict=True):
        if (own < 0).any():
            raise CokrigeError(
                f"A part can't be negative, but {name!r} has {(own < 0).sum()} values that are, "
                f"down to {np.nanmin(own):g}; set codes for no data to NaN, and traces to 0."
            )
    shares = _closed(_completed(values, total, names), total, names)
    least = [
        float(_least(own)) if (own == 0).any() else float(np.nanmin(own)) / 2 for own in shares
    ]
    ratios = np.log(np.maximum(shares, np.reshape(least, (-1, 1, 1))))
    ratios -= ratios.mean(axis=0)
    steps = [(Part(0.0, total, total * least[rank], rank),) for rank in ranks]
    on_sites = (*ratios[ranks], *prepared.sites.values[count:])
    stepped = replace(prepared, steps=(*steps, *prepared.steps[count:]))
    return stepped.on(replace(prepared.sites, values=on_sites))
