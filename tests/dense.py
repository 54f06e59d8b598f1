"""Cokriging as a textbook writes it: one bordered system per target, by brute force.

It shares no code with the package, and reads only the numbers in a Model and a Search.
"""

import itertools
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import optimize, special
from scipy.sparse import csgraph

RADIUS = 6371.0088
EPS = 64 * np.finfo(float).eps
COMPARED = (
    "estimate",
    "variance",
    "slope",
    "efficiency",
    "block_variance",
    "search_pass",
    "n_groups",
)


def axes_of(angles, ndim):
    """Rows: the major axis, the minor axis to its right, and the third."""
    azimuth, dip, rake = np.radians([*np.atleast_1d(angles), 0, 0][:3])

    def turn(angle, i, j):
        matrix = np.eye(3)
        matrix[[i, i, j, j], [i, j, i, j]] = (
            np.cos(angle),
            np.sin(angle),
            -np.sin(angle),
            np.cos(angle),
        )
        return matrix

    gslib = turn(rake, 1, 2) @ turn(dip, 0, 2) @ turn(np.pi / 2 - azimuth, 0, 1)
    return (gslib * [[1], [-1], [1]])[:ndim, :ndim]


def length(lags):
    return np.sqrt(np.einsum("...i,...i", lags, lags))


def matern(nu, x):
    x = np.maximum(x, 1e-12)
    return np.where(x > 1e-12, 2 ** (1 - nu) / special.gamma(nu) * x**nu * special.kv(nu, x), 1.0)


@cache
def matern_scale(nu):
    return optimize.brentq(lambda x: matern(nu, x) - np.exp(-3), 0.1, 60, xtol=1e-15)


def correlation(structure, lags):
    if np.ndim(structure.range):
        lags = lags @ axes_of(structure.angles, lags.shape[-1]).T
    r = length(lags / np.array(structure.range))
    c = np.minimum(r, 1)
    return {
        "Spherical": lambda: 1 - 1.5 * c + 0.5 * c**3,
        "Exponential": lambda: np.exp(-3 * r),
        "Gaussian": lambda: np.exp(-3 * r**2),
        "Cubic": lambda: 1 - 7 * c**2 + 35 / 4 * c**3 - 7 / 2 * c**5 + 3 / 4 * c**7,
        "Matern": lambda: matern(structure.nu, matern_scale(structure.nu) * r),
    }[type(structure).__name__]()


@dataclass
class Datum:
    variable: int
    coords: np.ndarray
    value: float
    error: float = 0.0
    cell: tuple | None = None


class Grid:
    def __init__(self, array, names, spherical):
        array = array.sortby(list(names)).transpose(*names)
        self.axes = [array[name].values.astype(float) for name in names]
        self.values, self.spherical = array.values, spherical
        self.periodic = spherical and np.ptp(self.axes[0]) + np.diff(self.axes[0])[0] > 359.9
        self.edges = []
        for axis in self.axes:
            before = axis[0] - (axis[1] - axis[0]) * np.arange(40, 0, -1)
            after = axis[-1] + (axis[-1] - axis[-2]) * np.arange(1, 41)
            centres = np.concatenate([before, axis, after])
            self.edges.append((centres[1:] + centres[:-1]) / 2)
        self.cell_of, self.node = cache(self.cell_of), cache(self.node)

    def index(self, coords):
        return self.cell_of(*coords.tolist())

    def cell_of(self, *coords):
        found = []
        for number, (axis, c) in enumerate(zip(self.axes, coords, strict=True)):
            if self.spherical and number == 0:
                c = (c - axis.mean() + 180) % 360 + axis.mean() - 180
            found.append(int((self.edges[number] <= c + EPS * np.abs(axis).max()).sum()) - 40)
        return tuple(found)

    def node(self, variable, cell):
        inside = all(0 <= i < len(a) for i, a in zip(cell, self.axes, strict=True))
        if not inside or np.isnan(self.values[cell]):
            return []
        coords = np.array([axis[i] for axis, i in zip(self.axes, cell, strict=True)])
        return [Datum(variable, coords, self.values[cell], cell=cell)]

    def within(self, cell, reach):
        ranges = []
        for number, (i, axis) in enumerate(zip(cell, self.axes, strict=True)):
            steps = np.abs(np.arange(len(axis)) - i)
            if self.periodic and number == 0:
                steps = np.minimum(steps, len(axis) - steps)
            ranges.append(np.flatnonzero(steps <= reach).tolist())
        return itertools.product(*ranges)


class Dense:
    """`variables` are DataArrays without slices. With `several`, all points count as primary.

    `groups` names a coordinate of the samples. `search` may be a list of passes.
    """

    def __init__(
        self,
        variables,
        model,
        search,
        method="ordinary",
        *,
        means=None,
        drift=None,
        error_variance=0.0,
        block=None,
        discretization=4,
        spherical=False,
        several=False,
        groups=None,
        jitter=0.0,
    ):
        self.names = [name for name in "xyz" if name in variables[0].coords]
        self.model, self.search, self.method = model, search, method
        drifts = [] if drift is None else drift if isinstance(drift, list) else [drift]
        self.polynomial = next((d for d in drifts if isinstance(d, str)), None)
        self.external = [Grid(d, self.names, spherical) for d in drifts if not isinstance(d, str)]
        self.discretization = np.broadcast_to(discretization, len(self.names))
        self.block, self.spherical, self.jitter = block, spherical, jitter
        self.count, self.grids, self.samples = len(variables), {}, []
        self.rounded, self.choose, self.latest = cache(self.rounded), cache(self.choose), {}
        for v, array in enumerate(variables):
            if "x" in array.dims:
                self.grids[v] = Grid(array, self.names, spherical)
                continue
            coords = np.column_stack([array[name] for name in self.names])
            errors = np.broadcast_to(error_variance if v == 0 else 0.0, array.shape)
            rows = zip(coords, array.values, errors, strict=True)
            self.samples += [Datum(v, c, z, e) for c, z, e in rows if not np.isnan(z)]
        self.passes, self.labels = search if isinstance(search, list) else [search], {}
        for array in (array for array in variables if groups in array.coords):
            places = np.column_stack([array[name] for name in self.names])
            for place, label in zip(places, array[groups].values, strict=True):
                self.labels.setdefault(self.key(place), []).append(str(label))
        self.primary = {d.variable for d in self.samples} if several else {0}
        self.size = 40_000 if spherical else max(np.abs(d.coords).max() for d in self.samples)
        self.sites = {}
        for datum in self.samples:
            self.sites.setdefault(self.key(datum.coords), []).append(datum)
        self.in_cell = {}
        for (v, grid), datum in itertools.product(self.grids.items(), self.samples):
            if datum.variable in self.primary:
                self.in_cell.setdefault((v, grid.index(datum.coords)), []).append(datum.coords)
        self.sill = sum(np.array(sill) for _, sill in model.structures)
        self.means = self.default_means() if means is None else np.array(means, float)

    def default_means(self):
        sites = [s[0].coords for s in self.sites.values() if self.has_primary(s)]
        data = self.samples + [node for coords in sites for node in self.nodes_at(coords)]
        values = [[d.value for d in data if d.variable == v] for v in range(self.count)]
        return np.array([np.mean(own) if own else 0.0 for own in values])

    def has_primary(self, data):
        return any(d.variable in self.primary for d in data)

    def group(self, datum):
        place = self.key(datum.coords)
        return min(self.labels[place]) if place in self.labels else place

    def key(self, coords):
        return self.rounded(*coords.tolist())

    def rounded(self, *coords):
        if self.spherical:
            coords = [(coords[0] + 180) % 360 - 180, coords[1]]
        return tuple(np.round(coords, 6).tolist())

    def embed(self, coords):
        coords = np.asarray(coords, float)
        if not self.spherical:
            return coords
        lon, lat = np.radians(coords[..., 0]), np.radians(coords[..., 1])
        return RADIUS * np.stack(
            [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], -1
        )

    def nodes_at(self, coords):
        return [node for v, grid in self.grids.items() for node in grid.node(v, grid.index(coords))]

    def sector(self, lag, at, tolerance):
        if self.spherical:
            lon, lat = np.radians(at)
            east = [-np.sin(lon), np.cos(lon), 0]
            lag = (
                np.array(
                    [
                        np.cross(
                            [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)],
                            east,
                        ),
                        east,
                    ]
                )
                @ lag
            )
        lag = np.where(np.abs(lag) <= tolerance, 0.0, lag)
        bearing = np.round(np.degrees(np.arctan2(lag[1], lag[0])), 6) % 360
        if self.search.sectors == 8 and len(lag) == 3:
            return bearing // 90, lag[2] < 0
        return bearing // (360 / self.search.sectors)

    def nearest(self, locations, at, k):
        """`locations` are lists of data; the first datum of each says where it is."""
        search, k = self.search, k or 10**9
        if not locations:
            return []
        lags = self.embed([data[0].coords for data in locations]) - self.embed(at)
        axes = np.atleast_1d(search.anisotropy or search.radius or np.inf)
        radius = axes.max() if search.radius else np.inf
        stretch = axes.max() / axes if len(axes) > 1 else np.ones(1)
        if not self.spherical:
            lags = lags @ axes_of(search.angles, len(at)).T * stretch
        distances, tolerance = np.linalg.norm(lags, axis=1), EPS * self.size * stretch.max()
        order = np.argsort(distances)
        level = np.cumsum(np.diff(distances[order], prepend=-1) > tolerance)
        ties = itertools.groupby(zip(level.tolist(), order.tolist(), strict=True), lambda p: p[0])
        ranked = (sorted((self.key(locations[i][0].coords), i) for _, i in tie) for _, tie in ties)
        chosen, used, groups = [], [], []
        for _, i in itertools.chain.from_iterable(ranked):
            if len(chosen) == k or distances[i] > radius + tolerance:
                break
            sector = self.sector(lags[i], at, tolerance) if search.sectors > 1 else 0
            group, is_site = self.group(locations[i][0]), locations[i][0].cell is None
            if used.count(sector) >= np.ceil(k / search.sectors):
                continue
            if is_site and groups.count(group) == search.max_per_group:
                continue
            if is_site and search.separation and len(chosen) >= k / 2:
                apart = np.linalg.norm(lags[chosen] - lags[i], axis=1).min()
                if apart < search.separation - tolerance:
                    continue
            chosen.append(i)
            used.append(sector)
            groups.append(group)
        return [datum for i in chosen for datum in locations[i]]

    def own_data(self, v, at, reach=32):
        if v not in self.grids:
            return [[d] for d in self.samples if d.variable == v]
        grid = self.grids[v]
        return [node for cell in grid.within(grid.index(at), reach) if (node := grid.node(v, cell))]

    @cached_property
    def sites_with_nodes(self):
        return {key: data + self.nodes_at(data[0].coords) for key, data in self.sites.items()}

    def choose(self, search, *at):
        at = np.array(at)
        strategy, k, every = search.strategy, search.neighbors, range(self.count)
        if not isinstance(k, tuple):
            k = [9 if strategy == "combined" and v not in self.primary else k for v in every]
        sites = dict(self.sites_with_nodes)
        here = self.sites.get(self.key(at), []) + self.nodes_at(at)
        here = [d for d in here if d.variable not in self.primary]
        leading = self.nearest(
            [data for data in sites.values() if self.has_primary(data)], at, k[0]
        )

        def own(variables):
            return [d for v in variables for d in self.nearest(self.own_data(v, at), at, k[v])]

        def with_each_primary():
            carrying = [
                [data for data in sites.values() if v in [d.variable for d in data]] for v in every
            ]
            return [d for v in self.primary for d in self.nearest(carrying[v], at, k[v])]

        if strategy == "single":
            for v in self.grids:
                for (node,) in self.own_data(v, at):
                    key = self.key(node.coords)
                    sites[key] = [*sites.get(key, []), node]
            data = self.nearest(list(sites.values()), at, k[0])
        elif strategy == "isotopic":
            data = self.nearest([d for d in sites.values() if len(d) == self.count], at, k[0])
        elif strategy == "multiple":
            data = own(every)
        elif strategy == "collocated":
            data = [d for d in leading if d.variable in self.primary] + here
        elif strategy == "multicollocated":
            data = leading + here
        elif strategy == "combined":
            data = with_each_primary() + here + own(v for v in every if v not in self.primary)
        elif strategy == "paired":
            data = with_each_primary() + [d for d in here if d.cell]
            data += own(v for v in every if v not in self.grids)
        elif strategy == "auto":
            data = [d for d in leading + here if d.cell] + own(
                v for v in every if v not in self.grids
            )
        else:
            data = [d for v in every for (d,) in self.own_data(v, at, reach=np.inf)]
        wanted = set(self.grids) if strategy in ("auto", "paired") else set()
        if strategy in ("collocated", "multicollocated", "combined"):
            wanted = set(every) - self.primary
        once = {(d.variable, self.key(d.coords)): d for d in data}
        return list(once.values()), bool(wanted - {d.variable for d in here})

    def anchor(self, datum, at):
        if datum.cell is None:
            return datum.coords
        samples = self.in_cell.get((datum.variable, datum.cell))
        if samples:
            centre = self.embed(datum.coords)
            return min(
                samples,
                key=lambda c: (round(np.linalg.norm(self.embed(c) - centre), 7), self.key(c)),
            )
        return at if self.grids[datum.variable].index(at) == datum.cell else datum.coords

    def covariance(self, a, b):
        """Each side is (coordinates, where they stand for the nugget, weights on the variables)."""
        total = 0.0
        for structure, sill in self.model.structures:
            i = int(type(structure).__name__ == "Nugget")
            # Targets that take all data share their largest matrices.
            slot, places = (structure, a is b, len(b[i]) == 1), (a[i].tobytes(), b[i].tobytes())
            if self.latest.get(slot, [None])[0] != places:
                lags = self.embed(a[i])[:, None] - self.embed(b[i])[None]
                together = length(lags) <= EPS * self.size
                shape = together if i else np.where(together, 1.0, correlation(structure, lags))
                self.latest[slot] = places, shape
            total = total + self.latest[slot][1] * (a[2] @ np.array(sill) @ b[2].T)
        return total

    def trend(self, coords, at, v, points=False):
        """The drift functions (n, terms) of one variable. A block's `points` share its rasters."""
        lags = np.asarray(coords) - at
        if self.spherical:
            lags[:, 0] = (lags[:, 0] + 180) % 360 - 180
        columns = [np.ones(len(lags))]
        if self.polynomial:
            columns += list(lags.T)
            pairs = itertools.combinations_with_replacement(lags.T, 2)
            columns += [a * b for a, b in pairs if self.polynomial == "quadratic"]
        for grid in self.external * (v in self.primary):
            columns.append(np.array([grid.values[grid.index(at if points else c)] for c in coords]))
        return np.column_stack(columns)

    def signs(self):
        """Turn each variable to rise with the primary, or among several with its closest tie."""
        correlation = self.sill / np.sqrt(np.outer(*[np.diag(self.sill)] * 2))
        if len(self.primary) == 1:
            return np.where(correlation[0] < 0, -1, 1)
        tree = csgraph.minimum_spanning_tree(2 - np.abs(correlation))
        order, leader = csgraph.breadth_first_order(tree, 0, directed=False)
        signs = np.ones(self.count)
        for v in order[1:]:
            signs[v] = signs[leader[v]] * (-1 if correlation[leader[v], v] < 0 else 1)
        return signs

    def is_beyond(self, data, at):
        """Whether a drift or a secondary at the target lies far outside what the samples saw."""
        primary = [d.coords for d in data if d.variable in self.primary]
        for grid in self.external:
            seen, here = [grid.values[grid.index(c)] for c in primary], grid.values[grid.index(at)]
            leeway = (1 + 32 / len(set(map(self.key, primary)))) * np.ptp(seen)
            if not min(seen) - leeway <= here <= max(seen) + leeway:
                return True
        for v in set(range(self.count)) - self.primary:
            own = [(self.key(self.anchor(d, at)), d.value) for d in data if d.variable == v]
            seen = [z for place, z in own if self.has_primary(self.sites.get(place, []))]
            seen += [self.means[v]] * (self.method != "ordinary")
            cell = self.grids[v].index(at) if v in self.grids else ()
            at_home = any(d.variable == v and d.cell == cell for d in data)
            asked = self.search.strategy in ("multicollocated", "combined", "auto", "paired")
            at_home |= asked and self.key(at) in dict(own)
            blind = at_home and not seen and self.search.strategy != "unique"
            if blind and np.ptp([z for _, z in own]) > 10 * np.sqrt(self.sill[v, v]):
                return True
            for here in (z for place, z in own if seen and place == self.key(at)):
                leeway = max(5 * np.sqrt(self.sill[v, v]), np.ptp(seen))
                if not min(seen) - leeway <= here <= max(seen) + leeway:
                    return True
        return False

    def solve(self, at, weights=None):
        """Estimate a combination of the variables at one place, in the first pass that can."""
        for number, search in enumerate(self.passes, 1):
            self.search = search
            found = self.solve_pass(at, weights, last=number == len(self.passes))
            if found["status"] != 2:
                break
        groups = {self.group(d) for d in found["data"] if d.variable in self.primary}
        return found | {"search_pass": number * (found["status"] != 2), "n_groups": len(groups)}

    def solve_pass(self, at, weights, last):
        at, unit = np.asarray(at, float), np.eye(self.count)
        a = unit[0] if weights is None else np.array(weights, float)
        data, lacking = self.choose(self.search, *at)
        least, primary = self.search.min_neighbors, [d for d in data if d.variable in self.primary]
        short = len(set(map(self.group, primary))) < (self.search.min_groups or 0)
        if self.method == "simple" and last and "min_neighbors" not in repr(self.search):
            least = 0
        if isinstance(least, tuple):
            short |= any(sum(d.variable == v for d in data) < n for v, n in enumerate(least))
            least = max(least[v] for v in self.primary)
        failed = {"estimate": np.nan, "variance": np.nan, "data": data}
        if short or len({self.key(d.coords) for d in primary}) < least:
            return failed | {"status": 2}

        n, kinds = len(data), np.array([d.variable for d in data], dtype=int)
        coords = np.reshape([d.coords for d in data], (n, len(at)))
        left = coords, np.reshape([self.anchor(d, at) for d in data], coords.shape), unit[kinds]
        points, anchors = at[None], at[None]
        if self.block is not None:
            steps = [np.linspace(-0.5, 0.5, 2 * count + 1)[1::2] for count in self.discretization]
            points = at + np.array(list(itertools.product(*steps))) * self.block
            anchors = points * np.nan
        right = points, anchors, np.tile(a, (len(points), 1))
        noise = [d.error + self.jitter * self.sill[d.variable, d.variable] for d in data]
        matrix = self.covariance(left, left) + np.diag(noise)
        c, prior = self.covariance(left, right).mean(axis=1), self.covariance(right, right).mean()

        deviations, f, f0 = (
            np.sqrt(np.diag(self.sill)) * self.signs(),
            np.zeros((n, 0)),
            np.zeros(0),
        )
        if self.method == "standardized":
            f, f0 = deviations[kinds, None], np.array([a @ deviations])
        for v in range(self.count if self.method == "ordinary" else 0):
            at_target = a[v] * self.trend(points, at, v, points=True).mean(axis=0)
            own = np.zeros((n, len(at_target)))
            if (kinds == v).any():
                own[kinds == v] = self.trend(coords[kinds == v], at, v)
            scale = np.maximum(np.abs(own).max(axis=0, initial=0), 1e-6)
            u, s, directions = np.linalg.svd(own / scale, full_matrices=False)
            u, s, directions = u[:, s > 1e-7], s[s > 1e-7], directions[s > 1e-7]
            wanted = directions @ (at_target / scale)
            if np.abs(at_target / scale - wanted @ directions).max() > 1e-6:
                return failed | {"status": 5 if (kinds == v).any() or not least else 2}
            f, f0 = np.hstack([f, u]), np.append(f0, wanted / s)

        def weigh(f, f0):
            bordered = np.block([[matrix, f], [f.T, np.zeros((len(f0),) * 2)]])
            lam = np.linalg.solve(bordered, np.append(c, f0))[:n]
            return lam, prior - 2 * lam @ c + lam @ matrix @ lam

        (lam, variance), doubted = weigh(f, f0), self.is_beyond(data, at)
        if self.polynomial or self.external:
            present = np.unique(kinds)
            plain = weigh(unit[kinds][:, present], a[present])[1]
            doubted |= variance > 5 * max(plain, a @ self.sill @ a)
        means = self.means * (self.method != "ordinary")
        return {
            "estimate": a @ means + lam @ (np.array([d.value for d in data]) - means[kinds]),
            "variance": variance,
            "explained": lam @ matrix @ lam,
            "slope": lam @ c / (lam @ matrix @ lam) if lam.any() else 1.0,
            "efficiency": 1 - variance / prior if prior else np.nan,
            "block_variance": prior,
            "status": 6 if doubted else 3 if lacking else 4 if self.jitter else 0,
            "weights": lam,
            "data": data,
        }

    def map(self, result, weights=None):
        """Solve at every place of a result: arrays shaped like its variables."""
        mesh = [
            result[name].broadcast_like(result.status).transpose(*result.status.dims)
            for name in self.names
        ]
        solved = [
            self.solve(at, weights) for at in zip(*(m.values.ravel() for m in mesh), strict=True)
        ]
        shape = result.status.shape
        return {
            key: np.reshape([s.get(key, np.nan) for s in solved], shape)
            for key in ("status", *COMPARED)
        }


def assert_matches(result, dense, weights=None, tolerance=1e-9, mask=True):
    """Compare every cell of a computed result. Only those outside `mask` may be masked."""
    expected = dense.map(result, weights)
    np.testing.assert_array_equal(result.status, np.where(mask, expected["status"], 1))
    assert (np.isfinite(expected["estimate"]) & mask).any(), "nothing was estimated"
    for name in (name for name in COMPARED if name in result):
        np.testing.assert_allclose(
            result[name], np.where(mask, expected[name], np.nan), rtol=tolerance, atol=tolerance
        )
