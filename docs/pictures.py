"""Draws the manual's pictures. `python .ci/examples.py --pictures` runs this after each page's
example, as `python pictures.py PAGE` in the folder where the example ran."""

import sys
from io import BytesIO
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from PIL import Image

import geoacoustic as ga
from geoacoustic.plot.design import seabed_figure
from geoacoustic.plot.processing import stack_figure
from geoacoustic.plot.water import water_speed

FOLDER = Path(__file__).with_name("pictures")
WIDTH = 900  # pixels: a little more than a page's column
DPI = 100  # at most, so that a small figure's text is no larger than the page's
COLOURS = 96  # a palette makes the files a third of the size


def geometry():
    figure, axes = plt.subplots(figsize=(9, 3.4), layout="constrained")
    media = (("mud", 0, "#e3d5b8"), ("silt", -2, "#cdb88f"), ("sand", -5, "#b39a68"))
    for name, top, colour in media:
        axes.fill_between([-9, 58], top, -8, color=colour, lw=0)
        axes.text(57, top - 1.1, name, ha="right", va="center")
    source, receivers = np.array([0, 12]), np.arange(12, 50, 4)
    axes.plot(*source, "*", color="firebrick", ms=16, zorder=3)
    axes.plot(receivers, np.full(receivers.size, 12), "o", color="black", ms=5, zorder=3)
    axes.text(0, 13.4, "source", ha="center")
    axes.text(30, 13.4, "receivers", ha="center")
    axes.plot([0, 40], [12, 12], color="grey", lw=0.8)
    axes.text(6, 12.4, "direct", ha="center", color="grey")
    axes.plot([0, 20, 40], [12, 0, 12], color="tab:blue")
    axes.text(29.5, 6.5, "from the seafloor", color="tab:blue", ha="right")
    axes.plot([0, 14, 20, 26, 40], [12, 0, -5, 0, 12], "--", color="tab:blue", lw=0.9)
    axes.text(23, -4.2, "from a buried interface", color="tab:blue")
    turn = np.linspace(np.pi - np.arctan2(12, 20), np.pi)
    axes.plot(20 + 3.5 * np.cos(turn), 3.5 * np.sin(turn), color="black", lw=0.8)
    axes.annotate("grazing angle", (16.5, 0.8), (2, 1.5), arrowprops={"arrowstyle": "-", "lw": 0.6})
    for at, label in ((-3, "source's\nheight"), (50, "receivers'\nheight")):
        axes.annotate("", (at, 0), (at, 12), arrowprops={"arrowstyle": "<->"})
        axes.text(at + np.sign(at) / 2, 6, label, ha="left" if at > 0 else "right", va="center")
    axes.set(xlim=(-9, 58), ylim=(-8, 15.5), aspect="equal")
    axes.set_axis_off()
    return figure


def tutorial():
    site = ga.open_result("site.nc")
    yield "geometry", geometry()
    yield "profiles", ga.plot.profiles(site, cores="truth.csv")
    yield "layer-count", ga.plot.layer_count(site)
    yield "fit", ga.plot.data_fit(site)
    yield "residuals", ga.plot.residuals(site)
    yield "unknowns", ga.plot.unknowns(site)
    yield "diagnostics", ga.plot.diagnostics(site)


def inverting():
    yield "inverting", ga.plot.profiles(ga.open_result("site.nc"), cores="truth.csv")


def export():
    yield "export", Path("predict.png")


def joint():
    files = {"reflection alone": "site.nc", "with two horizons": "joint.nc"}
    yield "joint", ga.plot.compare({name: ga.open_result(file) for name, file in files.items()})


def tracks():
    yield "tracks", ga.plot.sections(ga.open_result("line.nc"), smooth=3)


def dispersion():
    curves = ga.warp("shot.wav", chirp=(40, 260, 1.5), range=6000, water_depth=80, water_speed=1490)
    yield "dispersion", ga.plot.mode_curves(curves)


def field():
    site = ga.open_result("site.nc")
    yield "field", ga.plot.ambiguity(site)
    yield "ocean", water_speed(site, None)


def loss():
    yield "loss", Path("predict.png")


def profiler():
    yield "profiler", ga.plot.horizons(ga.open_result("line.nc"))


def processing():
    yield "processing", stack_figure(ga.process("survey.toml", output="again.csv", progress=False))


def design():
    yield "design", seabed_figure(ga.design("survey.toml"))


def save(name, picture):
    if not isinstance(picture, Path):
        figure, picture = picture, BytesIO()
        figure.savefig(picture, dpi=min(DPI, WIDTH / figure.get_figwidth()))
    image = Image.open(picture).convert("RGB")
    image.thumbnail((WIDTH, 2 * WIDTH), Image.Resampling.LANCZOS)
    small = image.quantize(COLOURS, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
    small.save(FOLDER / f"{name}.png", optimize=True)


if __name__ == "__main__":
    for name, picture in globals().get(sys.argv[1], tuple)():
        save(name, picture)
