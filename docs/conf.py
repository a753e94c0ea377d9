"""Sphinx's settings for the manual's site, which `make docs` builds."""

import re
from pathlib import Path
from typing import Any

from pygments.lexers.special import TextLexer
from sphinx.application import Sphinx

import qpcm_chem

project, release = "qpcm_chem", qpcm_chem.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc"]
html_theme, html_title, html_show_copyright = "furo", f"qpcm_chem {release}", False
myst_heading_anchors = 3
nb_execution_mode, nb_execution_raise_on_error = "force", True
nb_execution_timeout, nb_execution_in_temp = 600, True
smartquotes = False
default_role = "code"
autodoc_member_order, autodoc_typehints = "bysource", "none"
autodoc_preserve_defaults = True

_ROOT = Path(__file__).parents[1]
_PAGE = re.compile(r"\]\(docs/([\w/-]+)\.\w+\)")
_PART = re.compile(r"(?m)^\| (\w+) \| (\[.*)")
_JOB = re.compile(r"(?m)^The job is \[[^\]]+\]\((\S+)\)\.$")


def _for_the_site(app: Sphinx, name: str, source: list[str]) -> None:
    """Add what the Markdown leaves out, so that it stays readable by itself."""
    if name == "index":
        readme = (_ROOT / "README.md").read_text(encoding="utf-8")
        parts = _PART.findall(readme.partition("## Manual")[2])
        lines = [re.sub(r"\]\((?!http|docs/)", "](../", readme).replace("](docs/", "](")]
        for part, links in parts:
            lines += ["```{toctree}", ":hidden:", f":caption: {part}", *_PAGE.findall(links), "```"]
        source[0] = "\n".join(lines)
    source[0] = _JOB.sub(r"```{literalinclude} \1\n```", source[0])
    source[0] = re.sub(r"\[([^\]]+)\]\(\.\./\w+\)", r"`\1`", source[0])  # a folder has no page
    source[0] = source[0].replace("../README.md", "index.md")
    source[0] = re.sub(
        r"(?m)^```(\w+) title=(\S+)$", r"```{code-block} \1\n:caption: \2\n", source[0]
    ).replace("```console", "```sh")


def _without_private_arguments(*event: Any) -> tuple[str, None] | None:
    """Hide the constructor of a class that only the package makes."""
    kind, signature = event[1], event[5]
    return ("", None) if kind == "class" and re.search(r"[( ]_\w", signature or "") else None


def setup(app: Sphinx) -> None:
    app.add_lexer("xyz", TextLexer)
    app.connect("source-read", _for_the_site)
    app.connect("autodoc-process-signature", _without_private_arguments)
