"""Settings of the Sphinx site, which `make docs` builds."""

import re
import sys
from importlib.resources import files
from pathlib import Path
from textwrap import indent
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from pygments.lexers.special import TextLexer
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator
from typer.main import get_group
from typer.testing import CliRunner

import diffrefr
from diffrefr.cli import commands

sys.modules["diffrefr.plot"] = diffrefr.plot  # an attribute, which autodoc must be able to import

project, release = "diffrefr", diffrefr.__version__
author = "the diffrefr developers"
copyright = f"2026, {author}"

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "sphinx_design",
]
exclude_patterns = ["_build"]
# A link to a page, a heading or a name of ours must resolve. Types in docstrings need not.
nitpicky = True
nitpick_ignore_regex = [(r"py:.*", r"(?!diffrefr\.).*")]
templates_path = ["_templates"]

myst_enable_extensions = ["colon_fence", "dollarmath"]
myst_heading_anchors = 4

autodoc_typehints = "none"  # the docstrings give types, with their units
autodoc_member_order = "bysource"
# Some names differ by case alone, which some file systems ignore.
autosummary_filename_map = {
    f"diffrefr.{name}": f"diffrefr.{name}-class"
    for name in diffrefr.__all__
    if name != name.lower() and name.lower() in diffrefr.__all__
}
# The methods that are public. Attributes are described in each class's docstring.
_METHODS = {
    "Blending": "blend pseudo_deblend",
    "BlockyModel": "polygons",
    "Interpretation": "write",
    "JointResult": "write",
    "Line": "score velocity_at rock_depth",
    "MapGrid": "at nodes",
    "Model": "traveltimes parameters values with_values linearize velocity_at vertical_time "
    "base_elevation contour_elevation ray_paths safe_shares",
    "PickEditor": "show",
    "Points": "at",
    "Problem": "scaled replace model unknowns objective linearize limits residuals log_posterior",
    "Radon": "linear parabolic transpose sparse",
    "Relinearizing": "solve",
    "Solver": "init step",
    "SplineVelocity": "of contains",
    "Survey": "from_arrays select",
    "TimeTerms": "around",
}
autosummary_context = {"public_methods": {name: text.split() for name, text in _METHODS.items()}}
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False
default_role = "py:obj"  # a public name in backticks becomes a link

html_theme = "pydata_sphinx_theme"
html_title = "diffrefr"
# MathML needs a font made for mathematics, and not every system has one.
html_static_path = ["_static", str(files("ziamath") / "fonts" / "STIXTwoMath-Regular.ttf")]
html_css_files = ["site.css"]
html_show_sourcelink = False
html_sidebars = {"index": []}
html_theme_options = {"header_links_before_dropdown": 6, "show_toc_level": 2}
html_math_renderer = "mathml"
copybutton_exclude = ".linenos, .gp, .go"


def _write_mathml(self: HTML5Translator, node: nodes.Element) -> None:
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    mathml = convert(node.astext(), display=display)
    if "\\" in mathml:
        raise ValueError(f"an unknown command in the equation {node.astext()}")
    self.body.append(mathml)
    raise nodes.SkipNode


def _write_command_pages(app: Sphinx) -> None:
    """Give each command a page with its `--help`, so that the site lists the current options."""
    folder = Path(app.srcdir, "reference", "generated")
    folder.mkdir(exist_ok=True)
    for name in get_group(commands.app).commands:
        printed = CliRunner().invoke(
            commands.app,
            [name, "--help"],
            catch_exceptions=False,
            prog_name="diffrefr",
            terminal_width=110,
        )
        title = f"diffrefr {name}"
        (folder / f"command-{name}.rst").write_text(
            f"{title}\n{'=' * len(title)}\n\n"
            f"This is the output of `{title} --help`. :doc:`../commands` links to the guide for "
            "each command, and describes the settings of a config file.\n\n"
            f".. code-block:: text\n\n{indent(printed.output, '   ')}",
            encoding="utf-8",
        )


def _without_internal_arguments(*event: Any) -> tuple[str | None, str | None]:
    """Hide the constructors that users do not call, and the arguments that an inversion sets."""
    _, kind, _, documented, _, signature, returned = event
    if kind == "class" and not re.search("Parameters|also takes", documented.__doc__):
        return "", returned
    internal = r", (member=None|layer_shape=\(\)|stage=.*(?=\)$))"
    return signature and re.sub(internal, "", signature), returned


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-signature", _without_internal_arguments)
    app.connect("builder-inited", _write_command_pages)
    app.add_lexer("csv", TextLexer)
    # Browsers draw MathML themselves, so the site needs no network.
    app.add_html_math_renderer("mathml", (_write_mathml, None), (_write_mathml, None))
