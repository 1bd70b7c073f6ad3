"""Sphinx's settings for `make docs`. The site needs no network."""

import re
import sys
from collections.abc import Iterable, Iterator
from functools import partial
from importlib.metadata import distribution
from pathlib import Path
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from pygments.formatters import HtmlFormatter
from sphinx.highlighting import PygmentsBridge

import shadeflow

sys.path.insert(0, str(Path(__file__).parent))
# The reference names each function as the manual spells it, so that a search finds `sf.name`.
sys.modules["sf"] = shadeflow

project, release, copyright = "shadeflow", shadeflow.__version__, "The shadeflow contributors"
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_gallery.gen_gallery",
]
myst_enable_extensions = ["deflist", "dollarmath"]
exclude_patterns = ["gallery"]
myst_heading_anchors = 3
default_role = "literal"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
napoleon_attr_annotations = False
napoleon_use_rtype = False
html_theme = "furo"
html_title = f"{project} {release}"
html_math_renderer = "mathml"
# MathML needs a font with a table for mathematics, which many systems lack. ziamath brings one.
_FONT = distribution("ziamath").locate_file("ziamath/fonts/STIXTwoMath-Regular.ttf")
html_static_path = ["manual.css", str(_FONT)]
html_css_files = ["manual.css"]
# A page opened from a file may not fetch another, which a result's summary would need.
html_show_search_summary = False
sphinx_gallery_conf = {
    "examples_dirs": "gallery",
    "gallery_dirs": "generated/gallery",
    "filename_pattern": ".",
    "within_subsection_order": "FileNameSortKey",
    "download_all_examples": False,
    "write_computation_times": False,
    "show_signature": False,
    "min_reported_time": 1000,
}


class LineWrappingFormatter(HtmlFormatter):
    """Give each line of code an element, so that `manual.css` can mark where it wraps."""

    def wrap(self, source: Iterable[tuple[int, str]]) -> Iterator[tuple[int, str]]:
        # A browser would break an option after its hyphens.
        mark = partial(re.sub, r"(?<![\w-])--[a-z][a-z-]*", r'<span class="flag">\g<0></span>')
        return super().wrap(
            (kind, f'<span class="line">{mark(text)}</span>') for kind, text in source
        )


def render_mathml(translator: Any, node: nodes.Element) -> None:
    """Browsers draw MathML by themselves, where MathJax would come from the network."""
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    markup = convert(node.astext(), display=display)
    # The bars of a length are no operators, and get no space around them.
    translator.body.append(re.sub(r"<mo[^>]*>&#x0007C;</mo>", "<mtext>|</mtext>", markup))
    raise nodes.SkipNode


def escape_docstring(
    app: Any, kind: str, name: str, subject: Any, options: Any, lines: list[str]
) -> None:
    """In a docstring, |x| is a length and * a star, not markup. Examples are literal already."""
    for index, line in enumerate(lines):
        if line.strip() == "Examples:":
            break
        lines[index] = line.replace("|", r"\|").replace("*", r"\*")


def link_images(app: Any, page: nodes.document, name: str) -> None:
    """A click opens a image at full size, since its labels are small at the page's width."""
    for image in [] if name.startswith("generated/") else list(page.findall(nodes.image)):
        link = nodes.reference(refuri=f"_images/{Path(image['uri']).name}")
        image.replace_self(link)
        link += image


def setup(app: Any) -> None:
    from reference import write_reference

    PygmentsBridge.html_formatter = LineWrappingFormatter
    app.add_html_math_renderer("mathml", (render_mathml, None), (render_mathml, None))
    app.connect("autodoc-process-docstring", escape_docstring, priority=100)
    app.connect("doctree-resolved", link_images)
    write_reference(Path(app.srcdir, "generated"))
