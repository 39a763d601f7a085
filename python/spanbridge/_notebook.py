"""What `spanbridge show` prints, as HTML."""

import html
import re

# `show` writes users' own escape characters as text, so every such sequence here is a style of ours.
_STYLED = re.compile(r"((?:\x1b\[\d+m)+)([^\x1b]*)\x1b\[0m")
# The colours read on a light page and on a dark one.
_CSS = {
    "1": "font-weight:bold",
    "2": "opacity:.7",
    "3": "font-style:italic",
    "31": "color:#e5484d",
    "32": "color:#2f9e62",
    "33": "color:#b8860b",
    "34": "color:#5570f0",
    "35": "color:#a560e8",
}


def to_html(shown: str) -> str:
    def span(match: re.Match[str]) -> str:
        style = ";".join(_CSS.get(code, "") for code in re.findall(r"\d+", match[1]))
        return f'<span style="{style}">{match[2]}</span>'

    body = _STYLED.sub(span, html.escape(shown.rstrip()))
    # Notebooks typeset what stands between dollar signs, unless told not to.
    return f'<pre class="tex2jax_ignore mathjax_ignore" style="white-space:pre-wrap;line-height:1.4">{body}</pre>'
