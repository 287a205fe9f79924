"""Plots as inline SVG, for a Section of a report's page: `time_series` and `bar_chart`.

Lines differ in dash as well as colour and a flagged bar is marked, so a plot survives a
black-and-white printer. Times are Unix milliseconds, and are labelled in Central time.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import cycle, groupby
from math import ceil, isfinite
from typing import TypeGuard
from xml.etree.ElementTree import Element, SubElement, tostring

from gateway.files.output import printable
from gateway.reports.plot_axes import time_ticks, value_ticks

_WIDTH, _LEFT, _RIGHT, _TOP, _BOTTOM = 960, 64, 930, 26, 250
_INK, _GRID, _BLUE, _RED, _SHADE = "#3c4653", "#e1e5ea", "#0b62a4", "#b3261e", "#f6c9c4"
_PENS = (
    (_BLUE, "none"), ("#1c2530", "7 3"), ("#c46a00", "2 3"), ("#00805e", "10 3 2 3"),
    ("#8a4fa8", "14 5"),
)  # fmt: skip
# The width allowed for each character, since text cannot be measured without a browser.
_CHARACTER = 7


@dataclass(frozen=True, slots=True)
class Plot:
    title: str
    svg: str


@dataclass(frozen=True, slots=True)
class Line:
    """Points of (time, value) in time order. A value of None leaves a gap."""

    label: str
    points: Sequence[tuple[int, float | None]]


@dataclass(frozen=True, slots=True)
class Threshold:
    """A level across a bar chart, such as a passing score."""

    label: str
    value: float


@dataclass(frozen=True, slots=True)
class Span:
    """A shaded stretch of time. Spans with one label share a colour and a place in the legend."""

    label: str
    start_ms: int
    end_ms: int


@dataclass(frozen=True, slots=True)
class Bar:
    """A value of None is shown as missing, not as zero. A flagged bar is red and crossed."""

    label: str
    value: float | None
    flagged: bool = False


def time_series(
    title: str,
    unit: str,
    lines: Sequence[Line],
    *,
    spans: Sequence[Span] = (),
    from_zero: bool = False,
) -> Plot:
    """Up to five lines can be told apart. Spans are cut to the time that the lines cover."""
    points = [point for line in lines for point in line.points]
    canvas = _Canvas(title, unit, [*(v for _, v in points), 0 if from_zero else None], ())
    start = min((time_ms for time_ms, _ in points), default=0)
    end = max((time_ms for time_ms, _ in points), default=0)

    def x(time_ms: int) -> float:
        return _LEFT + (_RIGHT - _LEFT) * (time_ms - start) / max(end - start, 1)

    for time_ms, label in time_ticks(start, end) if points else ():
        canvas.add("path", d=f"M{x(time_ms):.1f} {_TOP}V{_BOTTOM + 4}", stroke=_GRID)
        canvas.text(label, x(time_ms), _BOTTOM + 18)
    labels = dict.fromkeys(span.label for span in spans)
    shades = dict(zip(labels, cycle((_SHADE, "#d5dae0", "#f7e3a8")), strict=False))
    for span in spans:
        left, right = x(max(span.start_ms, start)), x(min(span.end_ms, end))
        if left <= right:
            box = f"M{left:.1f} {_TOP}h{max(right - left, 1.5):.1f}V{_BOTTOM}H{left:.1f}z"
            canvas.add("path", d=box, fill=shades[span.label])
    for line, (colour, dash) in zip(lines, cycle(_PENS), strict=False):
        pen = {"stroke": colour, "stroke_dasharray": dash, "stroke_width": 1.8}
        for run in _runs(line):
            places = [f"{x(time_ms):.1f} {canvas.y(value):.1f}" for time_ms, value in run]
            if len(run) == 1:
                canvas.add("circle", transform=f"translate({places[0]})", r=2.5, fill=colour)
            else:
                canvas.add("path", d="M" + "L".join(places), fill="none", **pen)
        canvas.key(line.label, **pen)
    for label, shade in shades.items():
        canvas.key(label, stroke=shade, stroke_width=12)
    return canvas.finish()


def bar_chart(
    title: str,
    unit: str,
    bars: Sequence[Bar],
    *,
    thresholds: Sequence[Threshold] = (),
    decimals: int = 1,
) -> Plot:
    """Bars rise from zero, in the order given. Where they crowd, only some are labelled."""
    canvas = _Canvas(title, unit, [0, *(bar.value for bar in bars)], thresholds)
    pitch = (_RIGHT - _LEFT) / max(len(bars), 1)
    width = min(pitch * 0.7, 64)
    longest = max((len(bar.label) for bar in bars), default=0)
    every = ceil((longest + 1) * _CHARACTER / pitch)
    for number, bar in enumerate(bars):
        middle, top, figure = _LEFT + (number + 0.5) * pitch, canvas.y(0), "\N{EN DASH}"
        if _known(bar.value):
            box = f"M{middle - width / 2:.1f} {top:.1f}V{canvas.y(bar.value):.1f}h{width:.1f}"
            canvas.add("path", d=f"{box}V{top:.1f}z", fill=_RED if bar.flagged else "#6ea3cc")
            top, figure = min(top, canvas.y(bar.value)), f"{bar.value:z,.{decimals}f}"
        mark = "\N{BALLOT X} " if bar.flagged else ""
        fits = len(mark + figure) * _CHARACTER <= pitch or not _known(bar.value)
        canvas.figures.append((mark + figure if fits else mark, middle, top - 5))
        if number % every == 0:
            canvas.text(bar.label, middle, _BOTTOM + 18)
    return canvas.finish()


def _known(value: float | None) -> TypeGuard[float]:
    return value is not None and isfinite(value)


def _runs(line: Line) -> Iterable[list[tuple[int, float]]]:
    """The stretches of a line between its gaps."""
    for _, points in groupby(line.points, key=lambda point: _known(point[1])):
        if run := [(time_ms, value) for time_ms, value in points if _known(value)]:
            yield run


class _Canvas:
    """What both kinds of plot have: a value axis, thresholds and a legend."""

    def __init__(
        self, title: str, unit: str, values: list[float | None], thresholds: Sequence[Threshold]
    ) -> None:
        self._title, self._thresholds = title, thresholds
        self._svg = Element("svg", {"role": "img", "aria-label": title, "font-size": "12"})
        self._ticks = value_ticks(filter(_known, [*values, *(t.value for t in thresholds)]))
        self._key_x, self._key_y = _LEFT, _BOTTOM + 40
        # Text that is drawn last, over any threshold that crosses it.
        self.figures: list[tuple[str, float, float]] = []
        self.text(unit, 4, _TOP - 14, "start")
        for tick in self._ticks:
            colour = _INK if tick == 0 else _GRID
            self.add("path", d=f"M{_LEFT} {self.y(tick):.1f}H{_RIGHT}", stroke=colour)
            self.text(f"{tick:z,.8g}", _LEFT - 8, self.y(tick) + 4, "end")

    def y(self, value: float) -> float:
        low, high = self._ticks[0], self._ticks[-1]
        return _BOTTOM - (_BOTTOM - _TOP) * (value - low) / (high - low)

    def add(self, tag: str, **attributes: object) -> Element:
        spelled = {name.replace("_", "-"): str(value) for name, value in attributes.items()}
        return SubElement(self._svg, tag, spelled)

    def text(self, text: str, x: float, y: float, anchor: str = "middle", **style: object) -> None:
        node = self.add("text", x=f"{x:.1f}", y=f"{y:.1f}", text_anchor=anchor, fill=_INK, **style)
        node.text = printable(text)

    def key(self, label: str, **pen: object) -> None:
        """The next entry of the legend, which wraps."""
        width = 60 + len(label) * _CHARACTER
        if self._key_x > _LEFT and self._key_x + width > _WIDTH:
            self._key_x, self._key_y = _LEFT, self._key_y + 18
        self.add("path", d=f"M{self._key_x} {self._key_y - 4}h28", **pen)
        self.text(label, self._key_x + 34, self._key_y, "start")
        self._key_x += width

    def finish(self) -> Plot:
        for threshold, dash in zip(self._thresholds, cycle(("4 4", "12 4")), strict=False):
            pen = {"stroke": _RED, "stroke_dasharray": dash, "stroke_width": 1.3}
            self.add("path", d=f"M{_LEFT} {self.y(threshold.value):.1f}H{_RIGHT}", **pen)
            self.key(threshold.label, **pen)
        for text, x, y in self.figures:
            self.text(text, x, y, stroke="#fff", stroke_width=4, paint_order="stroke")
        self._svg.set("viewBox", f"0 0 {_WIDTH} {self._key_y + 8}")
        return Plot(self._title, tostring(self._svg, encoding="unicode"))
