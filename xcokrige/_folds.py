"""Folds that are made from where the samples lie."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral

from xcokrige._errors import CokrigeError, as_floats


@dataclass(frozen=True)
class Blocks:
    """Spatial blocks, dealt into folds of about equally many samples. Pass it as ``folds``.

    Parameters
    ----------
    size : float or tuple of float
        The side of a block, or its sides along x, y and perhaps z; kilometres for longitude and
        latitude. Edges lie on its multiples. Without a third side a block has every depth, so that
        a vertical drill hole leaves whole.
    folds : int
        How many folds.

    Examples
    --------
    >>> import xcokrige as xck
    >>> xck.Blocks(1000)
    Blocks(size=1000, folds=5)
    """

    __module__ = "xcokrige"

    size: float | Sequence[float]
    folds: int = 5

    def __post_init__(self) -> None:
        sides = as_floats(None if isinstance(self.size, str | bool) else self.size)
        if sides.shape not in ((1,), (2,), (3,)) or (sides <= 0).any():
            raise CokrigeError(
                f"Blocks got size={self.size!r}; give a positive distance, or one for each axis."
            )
        if not isinstance(self.folds, Integral) or int(self.folds) < 2:
            raise CokrigeError(
                f"Blocks got folds={self.folds!r}; give a whole number of at least 2."
            )
