"""Tables for a terminal and for a notebook. The first row is the heading."""

import html
from collections.abc import Sequence


def as_text(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def as_html(rows: Sequence[Sequence[str]], note: str = "") -> str:
    """Cells are `code`, the one element in which a notebook leaves dollar signs alone."""

    def cell(tag: str, text: str) -> str:
        plain = "white-space: pre-wrap; background: none; color: inherit"
        inner = f'<code style="{plain}">{html.escape(text)}</code>'
        return f'<{tag} style="text-align: left">{inner}</{tag}>'

    head, *body = (
        "<tr>" + "".join(cell("td" if number else "th", text) for text in row) + "</tr>"
        for number, row in enumerate(rows)
    )
    table = f"<table><thead>{head}</thead><tbody>{''.join(body)}</tbody></table>"
    return table + (cell("p", note) if note else "")
