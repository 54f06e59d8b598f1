"""A learned trend as JSON, and back. Nothing that is read is ever executed."""

import base64
import zlib
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from xcokrige._core.data.space import Space
from xcokrige._core.trend.encoding import Encoding
from xcokrige._core.trend.forest import Forest
from xcokrige._core.trend.learned import Learned
from xcokrige._core.trend.learners import Blend, Cancelling
from xcokrige._core.trend.novelty import Novelty
from xcokrige._core.trend.rows import Rows
from xcokrige._core.trend.surface import Surface

# These names, and those of the parts' fields, are the format: a change needs a new version.
_BY_NAME: dict[str, type] = {
    "learned": Learned,
    "space": Space,
    "encoding": Encoding,
    "blend": Blend,
    "surface": Surface,
    "forest": Forest,
    "cancelling": Cancelling,
    "novelty": Novelty,
    "rows": Rows,
}
_NAMES = {part: name for name, part in _BY_NAME.items()}
_TYPES = ("<f8", "<i8", "<u4", "<u8")


def spell(part: Any) -> Any:
    """Give a part of a trend as JSON can hold it. Arrays are compressed, and exact."""
    if isinstance(part, np.ndarray):
        stored = part.astype(part.dtype.newbyteorder("<"), order="C")
        text = base64.b64encode(zlib.compress(stored.tobytes())).decode()
        return {"array": text, "dtype": stored.dtype.str, "shape": part.shape}
    if isinstance(part, Cancelling):
        return {"type": _NAMES[Cancelling], **{k: spell(v) for k, v in part._asdict().items()}}
    if is_dataclass(part):
        own = {field.name: spell(getattr(part, field.name)) for field in fields(part)}
        return {"type": _NAMES[type(part)], **own}
    if isinstance(part, tuple):
        return [spell(item) for item in part]
    return part.item() if isinstance(part, np.generic) else part


def _read(part: Any) -> Any:
    if isinstance(part, list):
        return tuple(map(_read, part))
    if not isinstance(part, dict):
        return part
    if "array" in part:
        data = zlib.decompress(base64.b64decode(part["array"]))
        return (
            np.frombuffer(data, _TYPES[_TYPES.index(part["dtype"])]).reshape(part["shape"]).copy()
        )
    return _BY_NAME[part["type"]](**{k: _read(v) for k, v in part.items() if k != "type"})


def restore(spelled: Any) -> Learned:
    """Undo `spell`. A damaged trend raises ValueError, KeyError, TypeError or the like."""
    try:
        learned = _read(spelled)
    except zlib.error as error:
        raise ValueError(error) from None
    if not (isinstance(learned, Learned) and _fits(learned)):
        raise ValueError("its parts don't fit together")
    return learned


def _fits(learned: Learned) -> bool:
    """Check all that compiled code, which checks nothing, will rely on."""
    encoding, blend, novelty = learned.encoding, learned.learner, learned.novelty
    columns, pieces = len(encoding.owner), len(encoding.pieces)
    holds = [
        encoding.base.shape == encoding.first[1:].shape == (columns,),
        encoding.pieces.shape == (pieces, 5),
        ((encoding.first >= 0) & (encoding.first <= pieces)).all(),
    ]
    tables = [(novelty.weights, novelty.landmarks)] if novelty else []
    if isinstance(blend, Blend):
        surface, leading = blend.surface, len(blend.surface.whitening)
        tables.append((surface.weights, surface.centres))
        holds += [
            surface.effects.shape == (pieces,),
            surface.heights.shape == surface.centres.shape[:1] >= (leading,),
            surface.whitening.shape == (leading, leading),
            surface.middle.shape == (columns + leading,),
            surface.spread.shape == (columns + leading,) * 2,
        ]
        if forest := blend.forest:
            (child, column), nodes = forest.links.T, np.arange(len(forest.links))
            leaf = (child == nodes) & (forest.numbers[:, 0] == np.inf)
            holds += [
                forest.numbers.shape == forest.links.shape,
                all(a.dtype == np.uint32 for a in (forest.roots, forest.links)),
                (leaf | ((child > nodes) & (child < len(nodes) - 1))).all(),
                column.max() < columns and forest.roots.max() < len(nodes),
            ]
    for weights, centres in tables:
        holds.append(weights.shape == (columns,) and centres.shape[1:] == (columns + 1,))
        holds.append(len(centres) % 2 == 0)
    return all(holds)
