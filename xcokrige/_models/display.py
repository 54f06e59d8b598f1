"""A model as a table, in text and in HTML."""

from html import escape

import numpy as np

from xcokrige._models.base import Terms


def _join(values: float | tuple[float, ...]) -> str:
    return ", ".join(f"{value:.6g}" for value in np.atleast_1d(values))


def _rows(terms: Terms, variables: tuple[str, ...] | None) -> list[list[str]]:
    names = variables or tuple(f"[{i}]" for i in range(len(terms[0][1])))
    rows = [["structure", "range", "angles", "sill", *names]]
    for structure, sill in terms:
        labels = [
            type(structure).__name__
            + "".join(f" ({key}={value:g})" for key, value in structure.parameters().items()),
            _join(structure.range) if structure.range else "",
            _join(structure.angles) if isinstance(structure.range, tuple) else "",
        ]
        for name, values in zip(names, sill, strict=True):
            rows.append([*labels, name, *(f"{value:.5g}" for value in values)])
            labels = ["", "", ""]
    return rows


def text(terms: Terms, variables: tuple[str, ...] | None) -> str:
    """Lay the table out in columns of text."""
    rows = _rows(terms, variables)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    formats = [f"{'<' if i < 4 else '>'}{width}" for i, width in enumerate(widths)]  # 4 labels.
    lines = ["  ".join(map(format, row, formats)) for row in rows]
    return "\n".join(["<xcokrige.Model>", *lines])


def html(terms: Terms, variables: tuple[str, ...] | None) -> str:
    """Lay the table out for a notebook."""
    head, *body = _rows(terms, variables)

    def line(row: list[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>"

    return (
        f"<table><caption>xcokrige.Model</caption><thead>{line(head, 'th')}</thead>"
        f"<tbody>{''.join(line(row, 'td') for row in body)}</tbody></table>"
    )
