"""Which sites can be a neighbour of some point in a box.

The same bound gives a tile its halo, and a block of cells its candidates.
"""

import math

import numpy as np

from xcokrige._kernels.simd.jit import bare_entry, inline, on_demand, step
from xcokrige._kernels.simd.lanes import LANES, count_lanes, first_lane, load, store


@inline
def _bracket(squared: np.ndarray, n: int, k: int, high: float, r: float) -> tuple[float, float]:
    """Find a squared distance with fewer than k within it, and one with at least k.

    The guesses assume an even density, and give way to bisection where that proves wrong. Beside
    a box of half-diagonal r, a rough answer is enough.
    """
    low, below, within = -1e-300, 0, n
    for attempt in range(60):
        if within - below <= 1 + k // 8 or math.sqrt(high) - math.sqrt(abs(low)) < r / 8:
            break
        share = (
            0.5 if attempt & 3 == 3 else (k + 0.5 + (k >> attempt + 2) - below) / (within - below)
        )
        middle = low + (high - low) * min(share, 0.9)
        count = 0
        for i in range(0, n, LANES):
            count += count_lanes(load(squared, i) <= middle)
        if count >= k:
            high, within = middle, count
        else:
            low, below = middle, count
    return low, high


@on_demand
def _spread_bound(
    positions: np.ndarray,
    candidates: np.ndarray,
    n: int,
    k: int,
    group: np.ndarray,
    per_group: int,
    apart: float,
    high: float,
    farthest: float,
    squared: np.ndarray,
    witnesses: np.ndarray,
) -> float:
    """Find a squared distance within which a search that skips sites can still take k.

    Any k sites will do as witnesses if no group has more than its limit of them, and they are
    twice the separation `apart`. Each is then taken, or else barred by a nearer site that was taken
    and accounts for no other. Under both rules a site may account for two, so it takes 2k.
    """
    wanted = 2 * k if per_group > 0 and apart > 0 else k
    low, found, outer = -1.0, 0, 0.0
    while low < farthest:
        for i in range(n):
            if not low < squared[i] <= high:
                continue
            site, mates, fits = candidates[i], 0, True
            for j in range(found - 1, -1, -1):
                other = witnesses[j]
                if per_group:
                    mates += group[other] == group[site]
                    fits = mates < per_group
                if fits and apart > 0:
                    x = positions[site, 0] - positions[other, 0]
                    y = positions[site, 1] - positions[other, 1]
                    z = positions[site, 2] - positions[other, 2]
                    fits = x * x + y * y + z * z >= 4 * apart * apart
                if not fits:
                    break
            if fits:
                witnesses[found], outer = site, max(outer, squared[i])
                found += 1
                if found == wanted:
                    return outer
        low, high = high, max(1.5 * high, 1e-12 * farthest)
    return math.inf


@step
def _sort_out(
    candidates: np.ndarray,
    squared: np.ndarray,
    spare: np.ndarray,
    first: int,
    n: int,
    near: int,
    kept: int,
) -> int:
    """Part 64 candidates by a mask: after the `kept`, or to `spare`. Gives the new count."""
    present = ~(-1 << n - first) if n - first < LANES else -1
    far, near, dropped = present & ~near, present & near, first - kept
    while far:
        spare[np.uint64(dropped)] = candidates[np.uint64(first + first_lane(far))]
        far, dropped = far & far - 1, dropped + 1
    while near:
        i, to = np.uint64(first + first_lane(near)), np.uint64(kept)
        candidates[to], squared[to] = candidates[i], squared[i]
        near, kept = near & near - 1, kept + 1
    return kept


@inline
def _append_dropped(candidates: np.ndarray, spare: np.ndarray, kept: int, n: int) -> None:
    """Both parts keep their order, and with it their nearness in memory."""
    for i in range(n - kept):
        candidates[kept + i] = spare[i]


@step
def narrow(
    positions: np.ndarray,
    candidates: np.ndarray,
    n: int,
    box: np.ndarray,
    k: int,
    radius: float,
    slack: float,
    group: np.ndarray,
    per_group: int,
    separation: float,
    squared: np.ndarray,
    spare: np.ndarray,
) -> tuple[int, float]:
    """Move to the front those of `candidates[:n]` that a point of the box could choose.

    Let the box have centre c and half-diagonal r, and let a set Q of k or more sites lie within
    d of c. A point x of the box has those within d + r, so its k nearest lie within d + 2r of c.

    That bound keeps all of a distant cluster, so a second one follows. With c as origin,
    |x - p|² - |x - q|² = |p|² - |q|² - 2 x·(p - q). If that is positive for every x in the box
    and q in Q, then k sites are nearer than p, wherever x is.

    Both hold for a search that skips sites, if Q has enough that it can't skip them all. What it
    skips depends only on nearer sites, and those are kept.

    Returns how many are left, and a squared distance from c with fewer than k within it.
    `squared` is left holding their squared distances from c. `slack` covers ties and rounding.
    """
    cx, cy, cz = (box[0] + box[3]) / 2, (box[1] + box[4]) / 2, (box[2] + box[5]) / 2
    hx, hy, hz = box[3] - cx, box[4] - cy, box[5] - cz
    r = math.sqrt(hx * hx + hy * hy + hz * hz)
    farthest = 0.0
    for i in range(n):
        site = np.uint32(candidates[i])
        x, y, z = positions[site, 0] - cx, positions[site, 1] - cy, positions[site, 2] - cz
        squared[i] = distance = x * x + y * y + z * z
        farthest = distance if distance > farthest else farthest
    store(math.inf, squared, n)

    inner, outer, reach = math.inf, math.inf, radius + r
    if k < n:
        inner, outer = _bracket(squared, n, k, farthest, r)
        if per_group or separation > 0:
            last = min(farthest, reach * reach)
            outer = _spread_bound(
                positions,
                candidates,
                n,
                k,
                group,
                per_group,
                separation,
                outer,
                last,
                squared,
                spare,
            )
        reach = min(reach, math.sqrt(outer) + 2 * r)
    reach += slack
    kept = 0
    for first in range(0, n, LANES):
        near = load(squared, first) <= reach * reach
        kept = _sort_out(candidates, squared, spare, first, n, near, kept)
    _append_dropped(candidates, spare, kept, n)
    if kept < 4 * k + 64 or not r * r < outer <= reach * reach:
        return kept, inner

    x0, y0, z0, x1, y1, z1 = math.inf, math.inf, math.inf, -math.inf, -math.inf, -math.inf
    for i in range(kept):
        if squared[i] <= outer:
            site = candidates[i]
            x, y, z = positions[site, 0], positions[site, 1], positions[site, 2]
            x0, y0, z0 = min(x0, x), min(y0, y), min(z0, z)
            x1, y1, z1 = max(x1, x), max(y1, y), max(z1, z)
    limit = outer + 2 * slack * (reach + r)
    n, kept = kept, 0
    for first in range(0, n, LANES):
        near = 0
        for i in range(first, min(first + LANES, n)):
            site = candidates[i]
            x, y, z = positions[site, 0], positions[site, 1], positions[site, 2]
            swing = hx * max(x - x0, x1 - x) + hy * max(y - y0, y1 - y) + hz * max(z - z0, z1 - z)
            near |= (squared[i] - 2 * swing <= limit) << i - first
        kept = _sort_out(candidates, squared, spare, first, n, near, kept)
    _append_dropped(candidates, spare, kept, n)
    return kept, inner


@bare_entry
def narrow_to_boxes(
    positions: np.ndarray,
    candidates: np.ndarray,
    eligible: np.ndarray,
    boxes: np.ndarray,
    k: int,
    radius: float,
    slack: float,
    group: np.ndarray,
    per_group: int,
    separation: float,
    marked: np.ndarray,
    scratch: np.ndarray,
    squared: np.ndarray,
    spare: np.ndarray,
) -> int:
    """List in `scratch`, and count, the candidates that a point of any box (boxes, 6) could choose.

    The first box encloses the others, and serves them as a first sieve. Each row of `eligible`
    (patterns, sites) is a problem of its own.
    """
    for pattern in range(len(eligible)):
        n = 0
        for site in candidates:
            scratch[n] = site
            n += eligible[pattern, site]
        for b in range(len(boxes)):
            kept, _ = narrow(
                positions,
                scratch,
                n,
                boxes[b],
                k,
                radius,
                slack,
                group,
                per_group,
                separation,
                squared,
                spare,
            )
            if b == 0 and len(boxes) > 1:
                n = kept
                continue
            for i in range(kept):
                marked[scratch[i]] = True
    n = 0
    for site in candidates:
        scratch[n] = site
        n += marked[site]
        marked[site] = False
    return n
