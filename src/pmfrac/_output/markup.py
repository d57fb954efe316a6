"""Pieces of HTML, for the report and the verification's page. Text is escaped; `body` is not."""

from base64 import b64encode
from collections.abc import Iterable
from html import escape
from importlib.resources import files


def asset(name: str) -> str:
    """Read a style sheet or a script that comes with the package."""
    return (files("pmfrac._output") / "assets" / name).read_text(encoding="utf-8")


def document(title: str, parts: Iterable[str]) -> str:
    """Make a whole page, in our style."""
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{escape(title)}</title>\n<style>\n{asset('page.css')}</style>\n</head>\n<body>\n"
        + "\n".join(filter(None, parts))
        + "\n</body>\n</html>\n"
    )


def paragraph(text: object) -> str:
    """Make a paragraph, unless there is no text."""
    return f"<p>{escape(str(text))}</p>" if text else ""


def bullets(items: Iterable[object], kind: str = "") -> str:
    """Make a list of this class, unless there is no item."""
    body = "".join(f"<li>{escape(str(item))}</li>" for item in items)
    return body and f'<ul class="{kind}">{body}</ul>'


def table(headings: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    """Make a table, which scrolls if it is too wide."""
    lines = ["".join(f"<th>{escape(heading)}</th>" for heading in headings)]
    lines += ["".join(f"<td>{escape(cell)}</td>" for cell in row) for row in rows]
    body = "".join(f"<tr>{line}</tr>\n" for line in lines if line)
    return f'<div class="wide"><table>{body}</table></div>'


def section(heading: str, *bodies: str, level: int = 2) -> str:
    """Put a heading over its parts, unless they are all empty."""
    body = "\n".join(filter(None, bodies))
    anchor = f' id="{escape(heading.lower().replace(" ", "-"))}"' * (level == 2)
    return body and f"<h{level}{anchor}>{escape(heading)}</h{level}>\n{body}"


def folded(heading: str, body: str) -> str:
    """Make a part that opens on a click."""
    return body and f"<details><summary>{escape(heading)}</summary>{body}</details>"


def figure(caption: str, body: str) -> str:
    """Put a caption over a picture."""
    return f"<figure><figcaption>{escape(caption)}</figcaption>{body}</figure>"


def gallery(figures: Iterable[str]) -> str:
    """Lay figures out in a grid, unless there is none."""
    body = "\n".join(figures)
    return body and f'<div class="pictures">{body}</div>'


def png_address(png: bytes) -> str:
    """Give the address that holds a PNG within the page."""
    return "data:image/png;base64," + b64encode(png).decode()
