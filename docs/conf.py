"""Sphinx's settings for `make docs`."""

import re
from importlib.metadata import version as installed_version

project = "vareq"
release = installed_version(project)
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc"]
html_theme = "furo"
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_member_order = "bysource"
numpydoc_show_class_members = False


def unlink_sources(app, name, source):
    """The built pages stand alone, so a link into the checkout becomes the path itself."""
    source[0] = re.sub(r"\[([^\]]+)\]\(\.\./([^)]+)\)", r"\1 (`\2`)", source[0])


def setup(app):
    app.connect("source-read", unlink_sources)
