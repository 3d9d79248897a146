"""The page of a study's keys, to which each field of the form links."""

import re
from functools import cache
from html import escape

from hpo.study.keys import SECTIONS, keys_of

_PAGE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Study keys · eeg-hpo</title>
<link rel="icon" href="/page/icon.svg">
<link rel="stylesheet" href="/page/style.css">
<main id="keys" class="card"><h1>The keys of a study</h1>{sections}</main>
"""


@cache
def keys_page() -> str:
    """An entry's address is its key as the form writes it, such as `/keys#search.folds`."""
    parts = []
    for title, section in SECTIONS.items():
        prefix = f"{title.strip('`')}." if title != next(iter(SECTIONS)) else ""
        parts.append(f"<h2>{_as_html(title)}</h2><dl>")
        for key in keys_of(section):
            address = re.sub(r"[^\w.]+", "-", prefix + key.name)
            default = key.default if key.default in ("", "required") else f"default: {key.default}"
            parts.append(
                f'<div id="{address}"><dt><code>{key.name}</code> {_as_html(default)}</dt>'
                f"<dd>{_as_html(key.meaning)}</dd></div>"
            )
        parts.append("</dl>")
    return _PAGE.format(sections="\n".join(parts))


def _as_html(markdown: str) -> str:
    without_links = re.sub(r"\[([^]]+)]\([^)]+\)", r"\1", markdown)
    return re.sub(r"`([^`]+)`", r"<code>\1</code>", escape(without_links))
