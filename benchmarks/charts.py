"""A bar chart for each section."""

from pathlib import Path

from matplotlib.figure import Figure

from benchmarks.timing import Row


def draw(panels: list[tuple[str, tuple[str, str], list[Row]]], path: Path) -> None:
    """Draw panels of a title, a column with its axis label, and rows; a stroke marks a target."""
    heights = [len(rows) + 2 for *_, rows in panels]
    figure = Figure(figsize=(8, 0.27 * sum(heights) + 0.6), layout="constrained")
    grid = figure.subplots(len(panels), squeeze=False, height_ratios=heights)
    for axes, (title, (column, label), listed) in zip(grid[:, 0], panels, strict=True):
        rows = [row for row in listed if column in row]
        bars = axes.barh(
            [row["name"] for row in rows], [row[column] for row in rows], color="#6aa3cf"
        )
        axes.bar_label(bars, fmt="%.3g", padding=3, fontsize=8)
        for place, row in enumerate(rows):
            if row.get("target"):
                axes.vlines(row["target"], place - 0.4, place + 0.4, color="black")
        axes.set(xscale="log", xlabel=label)
        axes.set_title(title, loc="left", fontsize=10, fontweight="bold")
        axes.margins(x=0.15)
        axes.tick_params(which="both", labelsize=8)
        axes.invert_yaxis()
    figure.savefig(path, dpi=90)
