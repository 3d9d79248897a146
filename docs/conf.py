"""Sphinx's settings for the manual. `make docs` builds it from the repository's Markdown."""

from pathlib import Path

from sphinx.application import Sphinx

import hpo

# The site's sidebar. It is kept here so that the pages themselves are plain Markdown.
CONTENTS = {
    "Start": ["tutorial"],
    "Guides": [
        *("guides/convnet", "guides/motor-imagery", "guides/erp", "guides/speller"),
        *(
            "guides/ssvep",
            "guides/stretches",
            "guides/self-paced",
            "guides/people",
            "guides/cluster",
            "guides/own-model",
        ),
    ],
    "Use": [
        *("study", "init", "data", "formats", "bad-channels", "search-spaces"),
        *("report", "decision-times", "calibration", "live", "small-install"),
        *("python", "cluster", "service"),
    ],
    "Methods": [
        *("method", "auto", "models", "accuracy", "../results/published/README"),
        *("performance", "architecture"),
    ],
    "Reference": [
        "reference/keys",
        "reference/commands",
        "reference/api",
        "reference/tables",
        "references",
    ],
}

project = html_title = "eeg-hpo"
release = hpo.__version__
extensions = ["myst_parser"]
root_doc = "README"
include_patterns = ["README.md", "docs/**.md", "results/published/README.md"]
exclude_patterns = [".*", "build", "data", "results/[!p]*"]
myst_heading_anchors = 4
smartquotes = False
highlight_language = "text"

html_theme = "furo"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_show_copyright = html_copy_source = html_use_index = False
html_show_search_summary = False  # a browser will not fetch the excerpts from a file:// address


def _add_contents(app: Sphinx, name: str, source: list[str]) -> None:
    for caption, pages in CONTENTS.items() if name == root_doc else ():
        entries = "\n".join(f"docs/{page}" for page in pages)
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}\n```\n"


def _write_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        redirect = f'<meta http-equiv="refresh" content="0; url={root_doc}.html">\n'
        Path(app.outdir, "index.html").write_text(redirect, encoding="utf-8")


def setup(app: Sphinx) -> None:
    app.connect("source-read", _add_contents)
    app.connect("build-finished", _write_index)
