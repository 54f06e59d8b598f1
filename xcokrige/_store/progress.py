"""Progress bars, for terminals and notebooks."""

import sys
import warnings
from typing import Any


def progress_bar(show: bool | None, label: str, unit: str, total: int, done: int = 0) -> Any:
    """Make a tqdm bar. With `show=None` it appears only where a person is watching."""
    with warnings.catch_warnings():  # Without widgets, a notebook gets a bar of text.
        warnings.simplefilter("ignore")
        from tqdm.auto import tqdm

    if show is None:
        show = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(desc=label, unit=unit, total=total, initial=done, disable=not show, smoothing=0.05)
