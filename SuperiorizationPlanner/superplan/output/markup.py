"""Pieces of HTML and SVG."""

import html
import re

# XML has no way to write control characters, nor UTF-8 a lone surrogate.
_UNWRITABLE = re.compile("[\x00-\x1f\x7f\ud800-\udfff\ufffe\uffff]")


def escape(text: str) -> str:
    """`text` as text, wherever it stands in HTML or SVG."""
    return html.escape(_UNWRITABLE.sub(" ", text))
