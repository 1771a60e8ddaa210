"""Pages that are one HTML file, with their figures inside."""

import base64
import io
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jinja2
from matplotlib.figure import Figure

from diffrefr import __version__


class Image(NamedTuple):
    caption: str
    wide: bool
    png: str


def page(template: str, **values: Any) -> bytes:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("diffrefr.report.pages"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters["cell"] = _cell
    text = environment.get_template(template).render(version=__version__, **values)
    return text.encode(errors="replace")


def _cell(value: Any) -> Any:
    if isinstance(value, float) and math.isnan(value):
        return ""
    return (
        format(value, ".1f" if abs(value) >= 100 else ".3g") if isinstance(value, float) else value
    )


def image(caption: str, draw: Callable[..., Any], wide: bool = False) -> Image:
    figure = Figure(figsize=(11, 3.8) if wide else (5.5, 4.2))
    # Fixed margins: a layout engine draws every figure twice.
    margins = {"left": 0.07, "right": 1.06} if wide else {"left": 0.19, "right": 0.94}
    draw(ax=figure.subplots(gridspec_kw=margins | {"bottom": 0.18, "top": 0.97}))
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110, pil_kwargs={"compress_level": 3})
    return Image(caption, wide, base64.b64encode(buffer.getvalue()).decode())
