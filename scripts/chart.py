"""A bar chart of ratios as SVG, in rows of panels."""

from dataclasses import dataclass
from html import escape

ROW, TOP, LABEL, PLOT, MARGIN = 19, 62, 165, 230, 45
PANEL = LABEL + PLOT + MARGIN
AHEAD, BEHIND = "#1f77b4", "#d9822b"


@dataclass(frozen=True)
class Panel:
    title: str
    subtitle: str
    bars: list[tuple[str, float]]


def text(x: float, y: float, words: str, attributes: str = "") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" {attributes}>{escape(words)}</text>'


def draw_panel(panel: Panel, left: int, longest: float) -> list[str]:
    zero, scale, bottom = left + LABEL, PLOT / longest, TOP + ROW * len(panel.bars)
    parts = [
        text(left + 12, 24, panel.title, 'font-size="15" font-weight="bold"'),
        text(left + 12, 43, panel.subtitle, 'fill="#555"'),
        f'<path d="M{zero + scale:.0f} {TOP - 6}V{bottom + 2}" stroke="#aaa" stroke-dasharray="3 3"/>',
        text(zero + scale, bottom + 16, "same time", 'text-anchor="middle" fill="#555"'),
    ]
    for row, (name, ratio) in enumerate(sorted(panel.bars, key=lambda bar: bar[1])):
        y, colour = TOP + ROW * row, AHEAD if round(ratio, 2) <= 1 else BEHIND
        parts += [
            text(zero - 8, y + 11, name, 'text-anchor="end"'),
            f'<rect x="{zero}" y="{y}" width="{ratio * scale:.1f}" height="14" fill="{colour}"/>',
            text(zero + ratio * scale + 5, y + 11, f"{ratio:.2f}", 'stroke="#fff" stroke-width="4" paint-order="stroke"'),
        ]
    return parts


def draw(rows: list[list[Panel]]) -> str:
    """All panels share one scale, on which 1 is marked."""
    longest = max(1.0, *(ratio for panels in rows for panel in panels for _, ratio in panel.bars))
    heights = [TOP + ROW * max(len(panel.bars) for panel in panels) + 28 for panels in rows]
    width, height = PANEL * max(map(len, rows)), sum(heights)
    lines = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}"'
        ' font-family="sans-serif" font-size="12" fill="#222">',
        f'<rect width="{width}" height="{height}" fill="#fff"/>',
    ]
    for row, panels in enumerate(rows):
        lines.append(f'<g transform="translate(0 {sum(heights[:row])})">')
        for column, panel in enumerate(panels):
            lines += draw_panel(panel, PANEL * column, longest)
        lines.append("</g>")
    return "\n".join([*lines, "</svg>\n"])
