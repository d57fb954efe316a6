"""Writing a report for made-up results, and reading it as a browser without scripts would."""

import io
import json
import re
from base64 import b64decode
from html import unescape

import numpy as np
from PIL import Image, ImageColor

from pmfrac._output.writer import ResultWriter

MARKUP = "_</script><b>$\\a^$ & 漢"


def write(run, directory, snapshots, rows=(), **summary):
    with ResultWriter(run.comm, directory, restart=False, wishes=run.wishes) as writer:
        writer.begin(run.geometry)
        for row in rows:
            writer.add_history(row)
        for snapshot in snapshots:
            writer.add_snapshot(snapshot)
        writer.write_summary({"status": "finished", **summary})
        writer.write_report()
    return Page((directory / "report.html").read_text(encoding="utf-8"))


def image(png):
    """The pixels of a PNG, given as bytes or as a data address."""
    content = png if isinstance(png, bytes) else b64decode(png.partition(",")[2])
    return np.asarray(Image.open(io.BytesIO(content)).convert("RGBA"))


def where(pixels, colour):
    """The rows and columns of the pixels of one colour."""
    return np.nonzero((pixels == (*ImageColor.getrgb(colour), 255)).all(axis=-1))


def _words(html):
    return " ".join(unescape(re.sub("<.*?>", " ", html)).split())


class Page:
    def __init__(self, html):
        self.html = html
        body, _, scripts = html.partition("<body>")[2].partition("<script")
        self.text = _words(body)
        self.data = scripts and json.loads(re.search(">(.*?)</script>", scripts)[1])
        self.headings = [_words(found) for found in re.findall("<h2.*?</h2>", body)]
        self.figures = [
            (_words(caption), content)
            for caption, content in re.findall("<figcaption>(.*?)</figcaption>(.*?)</figure>", body)
        ]
        self.captions = [caption for caption, _ in self.figures]
        self.cards = {
            _words(title): _words(content)
            for title, content in re.findall("<dt>(.*?)<.*?(<dd.*?)</div>", body)
        }
        rows = (re.findall("<t[dh]>(.*?)</t[dh]>", row) for row in re.findall("<tr>.*?</tr>", body))
        self.rows = {_words(first): list(map(_words, rest)) for first, *rest in rows}

    def map(self, caption):
        """The pixels of the first map with a caption."""
        return image(re.search(f'alt="{caption}" src="(.*?)"', self.html)[1])

    def curves(self, caption):
        """The (time, value) rows of a chart's curves, read off its ticks, in its own units."""
        chart = dict(self.figures)[caption]
        ticks = re.findall(r'<text x="(.*?)" y="(.*?)"( class="end")?>([−\d.e]+)<', chart)
        scales = []
        for axis, side in enumerate(("", ' class="end"')):
            own = [(tick[axis], tick[3].replace("−", "-")) for tick in ticks if tick[2] == side]
            scales.append(np.polyfit(*np.array(own, dtype=float).T, 1))
        paths = re.findall('class="curve".*? d="(.*?)"', chart)
        pixels = [np.array(re.findall(r"[ML]([\d.]+) ([\d.]+)", d), dtype=float) for d in paths]
        return [each * np.array(scales)[:, 0] + np.array(scales)[:, 1] for each in pixels]
