"""One HTML file that needs nothing else: the form of every report."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

from matplotlib.figure import Figure

from geoacoustic.io.files import write_text

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; max-width: 1150px; margin: 2em auto;
       padding: 0 1em; }
img { max-width: 100%; } h2 { margin: 1.6em 0 0.2em; } p { margin: 0.3em 0; }
table { border-collapse: collapse; margin: 1em 0; }
td, th { padding: 0.15em 1.6em 0.15em 0; text-align: left; } th { font-weight: 600; }
pre { background: #f4f4f4; padding: 1em; overflow: auto; }
.good, .bad { padding: 0.7em 1em; border-radius: 4px; } .good { background: #e3f4e5; }
.bad { background: #c0262c; color: white; font-weight: 600; }
"""


def heading(title: str, caption: str) -> str:
    return f"<h2>{escape(title)}</h2>\n<p>{escape(caption)}</p>"


def section(title: str, caption: str, figure: Figure) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=110)
    source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
    return f'{heading(title, caption)}\n<img alt="{escape(title)}" src="{source}">'


def bullets(lines: Iterable[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(line)}</li>' for line in lines)}</ul>"


def table(rows: Sequence[Sequence[str]]) -> str:
    cells = (
        f"<tr><th>{escape(name)}</th>{''.join(f'<td>{escape(cell)}</td>' for cell in rest)}</tr>"
        for name, *rest in rows
    )
    return f"<table>{''.join(cells)}</table>"


def verdict(text: str, good: bool) -> str:
    return f'<p class="{"good" if good else "bad"}">{escape(text)}</p>'


def listing(title: str, text: str) -> str:
    return f"<h2>{escape(title)}</h2><pre>{escape(text)}</pre>"


def write_page(path: Path, title: str, body: Iterable[str], version: str, force: bool) -> None:
    page = [
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
        f"<title>{escape(title)}</title><style>{_STYLE}</style></head><body>",
        f"<h1>{escape(title)}</h1>",
        *body,
        f"<p>geoacoustic {escape(version)}</p></body></html>\n",
    ]
    write_text(path, "\n".join(page), force)
