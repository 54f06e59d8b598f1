"""A fitted trend, as users hold it."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import fsspec
import pandas as pd

from xcokrige._core.trend import saving
from xcokrige._core.trend.learned import Learned
from xcokrige._core.trend.learning import effect_of, shares_of
from xcokrige._errors import CokrigeError, check_choice

_FORMAT, _VERSION = "xcokrige.Trend", 1
_SHOWN = 10


@dataclass(frozen=True, eq=False, repr=False)
class Trend:
    """How the mean of a variable follows its covariates. `fit_trend` makes one.

    Pass it as ``trend=``, with covariates of the same names, to map without learning again.

    Attributes
    ----------
    variable : str
        The name of what it describes.
    covariates : tuple of str
        Their names, in alphabetical order.
    categorical : tuple of str
        Those that hold classes.

    Examples
    --------
    >>> import numpy as np, xarray as xr, xcokrige as xck
    >>> x, y, clay, stones, noise = np.random.default_rng(0).random((5, 80))
    >>> columns = {"carbon": 4 * clay**2 + noise, "clay": clay, "stones": stones}
    >>> soil = xr.Dataset({k: ("s", v) for k, v in columns.items()}, {"x": ("s", x), "y": ("s", y)})
    >>> trend = soil.carbon.cokrige.fit_trend(soil[["clay", "stones"]])
    >>> trend.importance.round(1).to_dict()
    {'clay': 1.0, 'stones': 0.0}
    >>> xck.Trend.from_json(trend.to_json()).covariates
    ('clay', 'stones')
    """

    variable: str
    covariates: tuple[str, ...]
    categorical: tuple[str, ...]
    _labels: tuple[Mapping[float, str], ...]
    _recipe: Any
    _transform: Any
    _crs: str | None
    _learned: Learned

    __module__ = "xcokrige"

    @property
    def importance(self) -> pd.Series:
        """Each covariate's share of the change in the trend when one is shuffled, largest first.

        Covariates that say the same thing share its importance. All are 0 if none is of use.
        """
        shares = pd.Series(shares_of(self._learned.effects), self.covariates, name="importance")
        return shares.rename_axis("covariate").sort_values(ascending=False, kind="stable")

    def effect(self, covariate: str) -> pd.Series:
        """Give the trend's mean if all samples had one value of a covariate, for each value.

        This is its partial dependence. It is in the units that any transform gives.

        Parameters
        ----------
        covariate : str
            Its name. The index holds its classes, or up to 25 of its quantiles.
        """
        number = self.covariates.index(check_choice("covariate", covariate, self.covariates))
        levels, means = effect_of(self._learned, number)
        if covariate not in self.categorical:
            return pd.Series(means, pd.Index(levels, name=covariate), name=self.variable)
        labels = [self._labels[number].get(level, f"{level:.15g}") for level in levels.tolist()]
        effect = pd.Series(means, pd.Index(labels, name=covariate), name=self.variable)
        return effect.sort_values(kind="stable")

    def plot(self, **options: Any) -> Any:
        """Draw the importance and the effects of the covariates, as `xcokrige.plot.trend` does."""
        from xcokrige.plot import trend

        return trend(self, **options)

    def __repr__(self) -> str:
        learned, importance = self._learned, self.importance
        scale = f" (transformed by {self._transform})" if self._transform else ""
        head = (
            f"Trend of {self.variable!r}{scale} in {len(self.covariates)} covariate(s): "
            f"{describe_recipe(self._recipe)}, from {learned.samples:,} samples"
        )
        if learned.learner is None:
            return f"{head}\n  No covariate explains anything that kriging alone doesn't."
        width = max(map(len, importance.index[:_SHOWN]))
        gaps = pd.DataFrame(learned.reference.covariates, columns=self.covariates).isna().mean()
        lines = [
            f"  {name:<{width}} {share:6.1%}{'  classes' * (name in self.categorical)}"
            + f"  missing at about {gaps[name]:.0%} of the samples" * bool(gaps[name] >= 0.01)
            for name, share in importance.iloc[:_SHOWN].items()
        ]
        if len(rest := importance.iloc[_SHOWN:]):
            lines.append(f"  and {len(rest)} more, with {rest.sum():.1%} together")
        return "\n".join([head, *lines])

    def to_json(self) -> str:
        """Write it as JSON, from which `from_json` restores it exactly.

        The text holds up to 400 of the samples, on which `effect` averages.
        """
        if not isinstance(self._recipe, str):
            raise CokrigeError(
                f"This trend holds a {type(self._recipe).__name__}, which only pickle could save; "
                "fit it again where it is needed, or save the automatic trend instead."
            )
        document = {
            "format": _FORMAT,
            "version": _VERSION,
            "variable": self.variable,
            "covariates": self.covariates,
            "categorical": self.categorical,
            "labels": [list(labels.items()) for labels in self._labels],
            "recipe": self._recipe,
            "transform": self._transform,
            "crs": self._crs,
            "learned": saving.spell(self._learned),
        }
        return json.dumps(document)

    @classmethod
    def from_json(cls, text: str | bytes) -> "Trend":
        """Read the text that `to_json` wrote."""
        try:
            document = json.loads(text)
            if document["format"] != _FORMAT:
                raise ValueError(f"its format is {document['format']!r}")
            if document["version"] != _VERSION:
                raise CokrigeError(
                    f"This trend has format version {document['version']!r}, and this release "
                    f"reads {_VERSION}; upgrade xcokrige, or fit the trend again."
                )
            trend = cls(
                str(document["variable"]),
                tuple(map(str, document["covariates"])),
                tuple(document["categorical"]),
                tuple(map(dict, document["labels"])),
                str(document["recipe"]),
                document["transform"],
                document["crs"],
                saving.restore(document["learned"]),
            )
            if not len(trend.covariates) == len(trend._labels) == len(trend._learned.effects):
                raise ValueError("its covariates don't fit together")
        except CokrigeError:
            raise
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
            raise CokrigeError(
                f"This is no trend that xcokrige saved, or it is damaged ({error!r}); make one "
                "with fit_trend(...).save(path)."
            ) from None
        return trend

    def save(self, path: str | os.PathLike[str], **storage_options: Any) -> None:
        """Write `to_json` to a file or a URL. Keywords go to fsspec."""
        text = self.to_json().encode()
        with fsspec.open(os.fspath(path), "wb", **storage_options) as file:
            file.write(text)

    @classmethod
    def load(cls, path: str | os.PathLike[str], **storage_options: Any) -> "Trend":
        """Read what `save` wrote. Keywords go to fsspec."""
        try:
            with fsspec.open(os.fspath(path), "rb", **storage_options) as file:
                return cls.from_json(file.read())
        except (FileNotFoundError, IsADirectoryError):
            raise CokrigeError(
                f"There is no trend at {os.fspath(path).partition('?')[0]}; make one with "
                "fit_trend(...).save(path)."
            ) from None


def recipe_of(option: Any) -> Any:
    """How to learn the trend that an option names: "auto", "linear", or a regressor."""
    return option._recipe if isinstance(option, Trend) else "auto" if option is None else option


def describe_recipe(recipe: Any) -> str:
    """Name a way to learn, on one line."""
    return recipe if isinstance(recipe, str) else " ".join(repr(recipe).split())
