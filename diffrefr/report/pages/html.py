"""Pages that are one HTML file, with their figures inside."""

import base64
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jinja2

from diffrefr import __version__
from diffrefr.errors import PartlyMade, reason
from diffrefr.report.painter import Drawing, draw_all, drawn

_UNITS = {"m": "m", "ms": "ms", "degrees": "degrees", "percent": "%"}
_HEADINGS = {
    "rms_ms": "RMS residual (ms)",
    "residual_ms": "RMS residual static (ms)",
    "left_out": "Picks left out",
    "rejected": "Picks rejected",
    "velocity": "Velocity (m/s)",
    "top_velocity": "Top velocity (m/s)",
    "checkerboard": "Checkerboard correlation",
    "unseen_chi2": "χ² of left-out picks",
    "unseen_error": "Standard error of its excess over the best",
}


class Image(NamedTuple):
    """A figure as base64 PNG, or if it could not be drawn, the reason."""

    caption: str
    wide: bool
    png: str = ""
    failure: str = ""


def page(template: str, sections: Mapping[str, list[Image]], **values: Any) -> bytes:
    """The page, with its figures by heading.

    Raises:
        PartlyMade: A figure failed, or a value is the exception that kept it from being made. The
            error holds the page without those parts, which says what it lacks.
    """
    failures = [
        f'the figure "{image.caption.split(". ")[0].rstrip(".")}" ({image.failure})'
        for images in sections.values()
        for image in images
        if image.failure
    ]
    for name, value in values.items():
        if isinstance(value, Exception):
            failures.append(f"the {name} ({reason(value)})")
            values[name] = None
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("diffrefr.report.pages"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters.update(cell=_cell, heading=_heading)
    text = environment.get_template(template).render(
        version=__version__, sections=sections, failures=failures, **values
    )
    content = text.encode(errors="replace")
    if failures:
        more = f" and {len(failures) - 1} more" * (len(failures) > 1)
        raise PartlyMade(f"it lacks {failures[0]}{more}", content)
    return content


def _heading(column: str) -> str:
    """A column's name in words, with its unit in brackets."""
    if column in _HEADINGS:
        return _HEADINGS[column]
    *words, last = column.split("_")
    return " ".join([*words, f"({_UNITS[last]})" if last in _UNITS else last]).capitalize()


def _cell(value: Any) -> Any:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return value
    if math.isnan(value):
        return ""
    return format(value, ",.0f" if value.is_integer() else ",.1f" if abs(value) >= 100 else ".3g")


def image(caption: str, draw: Callable[..., Any], wide: bool = False) -> Image:
    """Draw a figure with ``draw(ax=...)``. If that fails, the page is made without it."""
    return _image(caption, wide, drawn(Drawing(draw, (), {}, wide)))


def images(sections: Mapping[str, list[tuple[str, Drawing]]]) -> dict[str, list[Image]]:
    """Draw captioned figures, grouped by heading, in parallel where possible."""
    found = iter(draw_all([drawing for each in sections.values() for _, drawing in each]))
    return {
        heading: [_image(caption, drawing.wide, next(found)) for caption, drawing in each]
        for heading, each in sections.items()
    }


def _image(caption: str, wide: bool, png: bytes | str) -> Image:
    if isinstance(png, str):
        return Image(caption, wide, failure=png)
    return Image(caption, wide, base64.b64encode(png).decode())
