"""What a store says of itself, in format versions 1 and 2. See docs/store-format.md."""

import base64
import json
import math
import re
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

from xcokrige._errors import CokrigeError
from xcokrige._store.resume.identity import Identity
from xcokrige._store.storage.fences import GROUP
from xcokrige._store.storage.location import Location
from xcokrige._store.tiling import is_name
from xcokrige._version import __version__

FORMAT_VERSION = 2
MARKERS = f"{GROUP}/tiles"
READY = f"{MARKERS}/ready"
STAGED = f"{GROUP}/staged"
RECORD = {3: f"{GROUP}/zarr.json", 2: f"{GROUP}/.zattrs"}
METADATA = {3: ("zarr.json",), 2: (".zarray", ".zattrs")}
ROOT = {3: ("zarr.json",), 2: (".zgroup", ".zattrs", ".zmetadata")}

MAP, DATES, LABELS = "map", "dates", "labels"

Place = Mapping[str, int]
"""A tile's index along each dimension. Where one is left out, it is 0."""


class Damaged(CokrigeError):
    """A store does not hold what was written to it."""


def crc(data: bytes) -> str:
    """Make the checksum of a stored object."""
    return f"{len(data)}:{zlib.crc32(data):08x}"


@dataclass(frozen=True)
class Shape:
    """The form of an array. A map has a chunk per tile, and `DATES` are decoded when read."""

    dims: list[str]
    sizes: list[int]
    chunks: list[int]
    dtype: str
    role: str

    @classmethod
    def of(cls, name: str, objects: Mapping[str, bytes | None], role: str) -> "Shape":
        """Read it from Zarr's metadata."""
        if raw := objects.get(f"{name}/zarr.json"):
            found = json.loads(raw)
            chunks = found["chunk_grid"]["configuration"]["chunk_shape"]
            dims = found.get("dimension_names") or []
            return cls(dims, found["shape"], chunks, str(found["data_type"]), role)
        found, attrs = (json.loads(objects[f"{name}/{key}"] or b"") for key in METADATA[2])
        return cls(
            attrs["_ARRAY_DIMENSIONS"], found["shape"], found["chunks"], found["dtype"], role
        )


@dataclass(frozen=True)
class Growth:
    """How a store has grown along a dimension."""

    first: int
    """The slices that the store began with."""
    attrs: dict[str, Any]
    """Their attributes."""
    varying: list[str] = field(default_factory=list)
    """Attributes that slices have not shared."""
    late: bool = False
    """Whether a slice came after one with a later label."""
    last: str = ""
    """The stamp of the job that was taken in last."""


@dataclass(frozen=True)
class Pending:
    """The rest of a change that has been decided: what to put, and what to delete afterwards."""

    objects: dict[str, str]
    """Small objects, in Base64."""
    moves: dict[str, str]
    """Where the content of each key waits."""
    removals: list[str]


@dataclass(frozen=True)
class Record:
    """The attributes of our subgroup. Format 1 has only those up to `job`."""

    zarr_format: int
    format_version: int
    tiles: int
    arrays: list[str]
    job: Identity
    stamp: str | None = None
    tiled: list[str] = field(default_factory=list)
    shapes: dict[str, Shape] = field(default_factory=dict)
    checksums: dict[str, str] = field(default_factory=dict)
    along: str | None = None
    growth: Growth | None = None
    pending: Pending | None = None
    writer: str | None = None

    def objects(self) -> dict[str, bytes]:
        """Spell the record for storage."""
        fields = {name: value for name, value in asdict(self).items() if value is not None}
        if fields.pop("zarr_format") == 3:
            fields = {"zarr_format": 3, "node_type": "group", "attributes": fields}
        return {RECORD[self.zarr_format]: json.dumps(fields, indent=1).encode()}

    @property
    def moves(self) -> dict[str, str]:
        """The keys whose content may still lie elsewhere."""
        return self.pending.moves if self.pending else {}

    @property
    def waiting(self) -> dict[str, bytes]:
        """The small objects that may not be in place yet."""
        objects = self.pending.objects if self.pending else {}
        return {key: base64.b64decode(text) for key, text in objects.items()}

    @cached_property
    def maps(self) -> list[str]:
        """The arrays that are cut into tiles."""
        return [name for name, shape in self.shapes.items() if shape.role == MAP]

    @cached_property
    def extents(self) -> dict[str, tuple[int, int]]:
        """The size of each dimension of the tiles, and that of a tile along it."""
        found = {
            dim: (size, chunk)
            for shape in (self.shapes[name] for name in self.maps)
            for dim, size, chunk in zip(shape.dims, shape.sizes, shape.chunks, strict=True)
        }
        return {dim: found[dim] for dim in self.tiled}

    @cached_property
    def counts(self) -> dict[str, int]:
        """The number of tiles along each dimension."""
        return {dim: -(-size // chunk) for dim, (size, chunk) in self.extents.items()}

    def marker(self, place: Place) -> str:
        """Find a tile's marker. Those of added rows follow the others, which keep their numbers."""
        counts = dict(self.counts)
        if self.along is not None and self.growth is not None:
            rows = -(-self.growth.first // self.extents[self.along][1])
            if place.get(self.along, 0) < rows:
                counts[self.along] = rows
            else:
                counts = {self.along: 0} | counts
        number = 0
        for dim, count in counts.items():
            number = number * count + place.get(dim, 0)
        return f"{MARKERS}/{number}"

    def chunks(self, place: Place) -> dict[str, str]:
        """Find each map's key in a tile. One that lacks a dimension is in the first along it."""
        return {
            name: chunk_key(name, [place.get(dim, 0) for dim in dims], self.zarr_format)
            for name, dims in ((name, self.shapes[name].dims) for name in self.maps)
            if not any(index for dim, index in place.items() if dim not in dims)
        }

    def with_shapes(self, shapes: dict[str, Shape]) -> "Record":
        """Give the arrays other shapes, and count the tiles."""
        record = replace(self, shapes=shapes)
        return replace(record, tiles=math.prod(record.counts.values()))


def chunk_key(name: str, index: Iterable[int], zarr_format: int) -> str:
    """Spell the key of a chunk, as Zarr does by default."""
    parts = list(map(str, index))
    return "/".join([name, "c", *parts] if zarr_format == 3 else [name, ".".join(parts) or "0"])


def read_record(location: Location) -> Record | None:
    """Read a store's record; None if there is none. A later format is refused."""
    denial = None
    for zarr_format, key in RECORD.items():
        try:
            raw = location.get(key)
        except CokrigeError as error:  # Without the right to list, what is missing is "forbidden".
            denial = denial or error
            continue
        if raw is None:
            continue
        try:
            fields = json.loads(raw)
            fields = fields["attributes"] if zarr_format == 3 else fields
            version = fields["format_version"]
            if version in (1, FORMAT_VERSION):
                return _parsed(fields, zarr_format)
        except (AttributeError, KeyError, TypeError, ValueError, ZeroDivisionError):
            raise Damaged(
                f"{location.name} is damaged: {key} is not the record that xcokrige wrote. "
                "Restore it from a copy, or delete the store yourself and write it again."
            ) from None
        raise CokrigeError(
            f"{location.name} has store format version {version}, but xcokrige {__version__} "
            f"knows only versions 1 and {FORMAT_VERSION}; upgrade xcokrige."
        )
    if denial is not None:
        raise denial
    return None


def _parsed(fields: dict[str, Any], zarr_format: int) -> Record:
    arrays, job, tiles = fields["arrays"], dict(fields["job"]), int(fields["tiles"])
    if not (isinstance(arrays, list) and all(map(is_name, arrays)) and tiles > 0):
        raise ValueError
    if fields["format_version"] == 1:
        tiled = re.findall(r"(.+?): \d+(?:, |$)", job["tiles"])
        return Record(zarr_format, 1, tiles, arrays, job, tiled=tiled)
    parts: dict[str, Any] = {"growth": Growth, "pending": Pending}
    fields |= {name: kind(**fields[name]) for name, kind in parts.items() if name in fields}
    fields["shapes"] = {name: Shape(**shape) for name, shape in fields["shapes"].items()}
    record = Record(zarr_format, **fields)
    if set(record.shapes) != set(arrays) or math.prod(record.counts.values()) != tiles:
        raise ValueError
    rest = record.pending or Pending({}, {}, [])
    keys = [*record.checksums, *rest.objects, *rest.moves, *rest.moves.values()]
    if not all(owns(record, key) for key in keys):
        raise ValueError
    if not all(owns(replace(record, shapes={}), key) for key in rest.removals):
        raise ValueError
    return record


_OWN = re.compile(
    r"zarr\.json|\.zgroup|\.zattrs|writer|[0-9a-f]{32}\.partial/(new|old)|staged/[0-9a-f]+-\d+-\d+|"
    r"tiles/(zarr\.json|\.zarray|\.zattrs|ready|\d+|slices-\d+)"
)


def owns(record: Record | None, key: str) -> bool:
    """Tell a key that xcokrige writes in a store with this record."""
    top, _, rest = key.partition("/")
    if top == GROUP:
        return bool(_OWN.fullmatch(rest))
    if record is None:
        return False
    if top not in record.arrays:
        return key in ROOT[record.zarr_format]
    if rest in METADATA[record.zarr_format]:
        return True
    if not re.fullmatch(r"c([./]\d+)*" if record.zarr_format == 3 else r"\d+(\.\d+)*", rest):
        return False
    if (shape := record.shapes.get(top)) is None:
        return True
    # An append that was interrupted leaves chunks beyond the end.
    index = [int(i) for i in re.findall(r"\d+", rest)]
    if not shape.dims:
        return index in ([], [0])
    return len(index) == len(shape.dims) and all(
        dim == record.along or i * chunk < size
        for i, dim, size, chunk in zip(index, shape.dims, shape.sizes, shape.chunks, strict=True)
    )
