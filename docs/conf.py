"""Sphinx's settings for the manual as a site. `python scripts/build_manual.py` builds it."""

from pygments.lexers.special import TextLexer
from sphinx.highlighting import lexers

from dengue_fast import __version__

project, release = "dengue-fast", __version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_show_copyright = False
myst_heading_anchors = 3
nb_execution_mode = "off"  # The tests run the notebooks.
autodoc_typehints = "none"  # The docstrings give the types.
default_role = "literal"
lexers["csv"] = TextLexer()
