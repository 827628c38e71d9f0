"""Rendered views side by side, with axes, a colour bar and a caption, as a small PNG."""

import io
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fnpde.plotting.rendering import View
from fnpde.plotting.scales import ColorScale, Frame

ALARM = "#d1202f"

_DOTS_PER_INCH, _LEGEND_COLUMNS = 120, 4
# Lengths, in inches.
_PANEL, _GAP, _BAR = 4.0, 0.25, 0.16
_ABOVE, _BELOW, _AXIS_ROOM, _BAR_ROOM, _LEGEND_ROOM = 0.7, 0.55, 0.85, 0.85, 0.3
_STYLE = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.edgecolor": "#888888",
    "axes.linewidth": 0.6,
    "axes.formatter.limits": (-3, 5),
    "axes.formatter.use_mathtext": False,
    "text.parse_math": False,
    "xtick.color": "#555555",
    "ytick.color": "#555555",
}


@dataclass(frozen=True)
class Panel:
    """A view. One of a plane has a frame, which gives its axes, and their names."""

    title: str
    view: View
    frame: Frame | None = None
    axes: str = "xy"

    @property
    def aspect(self) -> float:
        """The ratio of its width to its height."""
        return self.view.image.shape[1] / self.view.image.shape[0]


@dataclass(frozen=True)
class Picture:
    """Panels in a row. The legend gives the meaning of each further colour."""

    panels: list[Panel]
    scale: ColorScale | None = None
    legend: dict[str, str] = field(default_factory=dict)


def as_png(picture: Picture, caption: str, message: str = "", *, alarm: bool = False) -> bytes:
    """Lay out a picture, with the caption and the message as the file's texts."""
    import matplotlib.style
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image, PngImagePlugin

    with matplotlib.style.context(["default", _STYLE]):
        pixels = FigureCanvasAgg(_figure(picture, caption, alarm))
        pixels.draw()
    image = Image.fromarray(np.asarray(pixels.buffer_rgba())).convert("RGB")
    texts = PngImagePlugin.PngInfo()
    texts.add_text("Title", caption)
    texts.add_text("Description", message)
    _with_palette(image).save(file := io.BytesIO(), "PNG", pnginfo=texts)
    return file.getvalue()


def _with_palette(image: Any) -> Any:
    """Reduce an image to 256 colours, which makes its file several times smaller."""
    from PIL import Image

    # Choosing among the distinct colours keeps rare ones, such as the ends of the colour bar.
    packed = np.asarray(image) @ np.array([2**16, 2**8, 1])
    distinct, places, counts = np.unique(packed, return_inverse=True, return_counts=True)
    weights = np.ceil(counts**0.6).astype(int)
    colors = (distinct[:, None] >> np.array([16, 8, 0])).astype(np.uint8)
    reduced = Image.fromarray(np.repeat(colors, weights, axis=0)[None]).quantize(256, kmeans=1000)
    indices = np.asarray(reduced)[0, np.cumsum(weights) - 1]
    palette = np.array(reduced.getpalette()).reshape(-1, 3)
    palette[indices[-1]] = colors[-1]  # The background stays pure white.
    result = Image.fromarray(indices[places].reshape(packed.shape))
    result.putpalette(palette.ravel().tolist())
    return result


def _figure(picture: Picture, caption: str, alarm: bool) -> Any:
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize
    from matplotlib.figure import Figure
    from matplotlib.patches import Patch

    panels, scale = picture.panels, picture.scale
    side = _PANEL * (1.25 if len(panels) == 1 else 1)
    widths = [side * np.clip(panel.aspect, 0.4, 1.25) for panel in panels]
    height = max(side / 2, *(min(side, w / p.aspect) for w, p in zip(widths, panels, strict=True)))
    gaps = [_GAP if panel.frame is None else _AXIS_ROOM for panel in panels]
    bottom = _BELOW + _LEGEND_ROOM * math.ceil(len(picture.legend) / _LEGEND_COLUMNS)
    content = sum(widths) + sum(gaps) + _GAP + _BAR_ROOM * (scale is not None)
    size = np.array([max(content, 1.25 * _PANEL), bottom + height + _ABOVE])
    figure = Figure(tuple(size), _DOTS_PER_INCH)

    def add_axes(left: float, width: float) -> Any:
        return figure.add_axes(tuple(np.array([left, bottom, width, height]) / np.tile(size, 2)))

    left = (size[0] - content) / 2
    for panel, gap, width in zip(panels, gaps, widths, strict=True):
        _show(panel, add_axes(left + gap, width))
        left += gap + width
    if scale is not None:
        colors = ScalarMappable(Normalize(scale.low, scale.high), scale.colormap)
        bar = add_axes(left + _GAP, _BAR)
        figure.colorbar(colors, bar, extend=scale.clipped)
        bar.set_xlabel(scale.label, labelpad=8)
    if picture.legend:
        keys = [Patch(color=color, label=label) for label, color in picture.legend.items()]
        figure.legend(handles=keys, loc="lower center", ncols=_LEGEND_COLUMNS, frameon=False)
    style = {"color": ALARM, "weight": "bold"} if alarm else {}
    figure.suptitle(caption, y=1 - 0.1 / size[1], **style)
    return figure


def _show(panel: Panel, axes: Any) -> None:
    axes.set_title(panel.title)
    if panel.frame is None:
        axes.imshow(panel.view.image, interpolation="hanning")
        axes.set_axis_off()
        return
    extent = panel.view.extent * panel.frame.side + np.repeat(panel.frame.center, 2)
    axes.imshow(panel.view.image, extent=extent, interpolation="hanning")
    axes.set_xlabel(panel.axes[0])
    axes.set_ylabel(panel.axes[1], rotation=0, labelpad=8)
    axes.locator_params(nbins=5)
    axes.spines[["top", "right"]].set_visible(False)
