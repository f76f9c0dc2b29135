"""Sphinx's settings. `sphinx-build -W docs build/manual` builds the manual."""

import re

import typer
from sphinx.util.docutils import SphinxDirective

import geoacoustic
from geoacoustic.cli.commands import app

project = html_title = "geoacoustic"
release = geoacoustic.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]
html_theme = "furo"
html_show_copyright = False
html_static_path = ["static"]
html_css_files = ["manual.css"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_default_options = {"members": True, "imported-members": True}
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented"
default_role = "literal"
smartquotes = False  # it would turn the two hyphens of an option into a dash


class Commands(SphinxDirective):
    """A section for each command, with a table of its arguments and options."""

    def run(self):
        lines = []
        for name, command in typer.main.get_command(app).commands.items():
            lines += [f"## {name}", "", command.help, "", "| Argument | Default | Meaning |"]
            lines.append("| --- | --- | --- |")
            for given in command.params:
                names = given.opts + given.secondary_opts
                label = ", ".join(f"`{n if n[0] == '-' else n.upper()}`" for n in names)
                default = "" if given.default is None or given.default is False else given.default
                lines.append(f"| {label} | {getattr(default, 'value', default)} | {given.help} |")
            lines.append("")
        return self.parse_text_to_nodes("\n".join(lines), allow_section_headings=True)


def link_home(_app, _page, source):
    """In the repository the pages link to the README, which here is the first page."""
    source[0] = re.sub(r"\]\(\.\./README\.md", "](index.md", source[0])


def setup(sphinx):
    sphinx.add_directive("commands", Commands)
    sphinx.connect("source-read", link_home)
