"""A model for each domain."""

import json
from collections.abc import Hashable

from xcokrige._errors import CokrigeError
from xcokrige._models import interchange
from xcokrige._models.model import Model


class Models(dict[Hashable, Model]):
    """A ``dict`` from domains or classes to models that can be saved, as `fit` gives.

    Examples
    --------
    >>> import xcokrige as xck
    >>> models = xck.Models(ore=xck.Model([(xck.Exponential(56), 1.0)]))
    >>> xck.Models.from_json(models.to_json()) == models
    True
    """

    __module__ = "xcokrige"
    _key = "Domain"

    def to_json(self) -> str:
        """Write a JSON object that holds each domain's model under its label, as text."""
        return json.dumps({str(name): json.loads(own.to_json()) for name, own in self.items()})

    @classmethod
    def from_json(cls, text: str | bytes) -> "Models":
        """Read what `to_json` wrote, such as ``attrs["model"]`` of a result with domains."""
        document = interchange.parse(text)
        if not interchange.is_by_domain(document):
            raise CokrigeError(
                "This JSON doesn't map domains to models; read one model with Model.from_json."
            )
        return cls({name: Model.from_json(json.dumps(own)) for name, own in document.items()})

    def __repr__(self) -> str:
        return "\n\n".join(f"{self._key} {name!r}: {own!r}" for name, own in self.items())

    def __str__(self) -> str:
        return "\n\n".join(f"{self._key} {name!r}: {own}" for name, own in self.items())
