"""Draw asbf's speed over scikit-learn's forest, from the results of benchmarks.speed."""

import argparse
import json
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

TIMES = ("fit", "predict", "predict-one")


def draw(results: list[dict[str, Any]], caption: str) -> Figure:
    """Draw a bar for each result. On the log scale bars start at 1, so a loss points left."""
    ratios = [result["ratio"] for result in results]
    figure = Figure(figsize=(8, 1.3 + 0.3 * len(results)), layout="constrained")
    axes = figure.subplots()
    bars = axes.barh(
        [result["work"].replace("`", "").replace(" x ", " × ") for result in results],
        [ratio - 1 for ratio in ratios],
        left=1,
        height=0.65,
        color=["#2a6f97" if ratio >= 1 else "#c8553d" for ratio in ratios],
    )
    axes.bar_label(bars, [f"{ratio:.{int(ratio < 20)}f}×" for ratio in ratios], padding=4)
    axes.axvline(1, color="black", linewidth=0.8)
    axes.set_xscale("log")
    axes.set_xlim(1 if min(ratios) >= 1 else min(ratios) / 2, max(*ratios, 10) * 1.6)
    axes.xaxis.set_major_formatter("{x:g}×")
    axes.invert_yaxis()
    axes.tick_params(axis="x", which="minor", labelbottom=False)
    axes.tick_params(axis="y", length=0)
    axes.spines[["left", "right", "top"]].set_visible(False)
    figure.suptitle("Speed over RandomForestRegressor, with the same trees and threads")
    figure.supxlabel(caption, fontsize="small", color="dimgray")
    return figure


def main() -> None:
    """Run the command."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed.chart", description=__doc__)
    parser.add_argument("results", type=Path, help="the JSON file that benchmarks.speed saved")
    parser.add_argument("picture", type=Path, help="the file to draw, such as speed.png")
    args = parser.parse_args()
    saved = json.loads(args.results.read_text())
    results = [
        result
        for result in saved["results"].values()
        if "ratio" in result and result["against"] == "scikit-learn" and result["metric"] in TIMES
    ]
    if not results:
        parser.error(f"{args.results} holds no timing against scikit-learn")
    caption = "Log scale. {processor}, scikit-learn {scikit-learn}".format_map(saved["environment"])
    draw(results, caption).savefig(args.picture, dpi=130)


if __name__ == "__main__":
    main()
