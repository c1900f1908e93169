"""Tables of our figures beside the paper's, and the plot of error against N."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from benchmarks.report import markdown_table

from . import experiments, methods, published

# setting -> method -> seed -> measure -> value
Results = dict[str, dict[str, dict[int, dict[str, float]]]]
# The paper says that the first of each pair has the lower error.
_CLAIMS = (
    ("ASBF", "R-ASBF"),
    ("ASBF", "HRF1"),
    ("ASBF", "BOF1"),
    ("ASBF", "HRF"),
    ("ASBF", "BOF"),
    ("S-ASBF", "ASBF"),
    ("S-ASBF", "HRF"),
    ("S-ASBF", "BOF"),
    ("S-ASBF", "BART"),
    ("LL-ASBF", "RLL-ASBF"),
    ("LL-ASBF", "LLF1"),
    ("LL-ASBF", "LLF"),
    ("SLL-ASBF", "LLF"),
    ("LQ-ASBF", "LL-ASBF"),
    ("LQ-ASBF", "BART"),
)
_TOTALS = {"Wine": ("red", "white"), "Abalone": ("male", "female", "infant")}


def arrange(cells: dict[Any, dict[str, float]]) -> dict[str, Results]:
    """Nest the results by experiment, setting, method and seed."""
    nested: dict[str, Results] = {}
    for (experiment, setting, method, seed), result in sorted(cells.items()):
        by_method = nested.setdefault(experiment, {}).setdefault(setting, {})
        by_method.setdefault(method, {})[seed] = result
    return nested


def tables(results: dict[str, Results]) -> str:
    """Write a Markdown section for each experiment that has results."""
    paired = "ratio of RMSE on the same draws ± standard error"
    sections = (
        ("simulations", "Simulations: mean RMSE to the true function ± standard error", _simulated),
        ("simulations", f"Simulations: {paired}", partial(_ratios, list(experiments.SIMULATIONS))),
        ("real", "Wine and abalone: mean test RMSE ± standard error (the paper's)", _real),
        ("real", f"Wine and abalone: {paired}", partial(_ratios, list(experiments.GROUPS))),
        (
            "ate",
            "Average treatment effect: medians and coverage ± standard error (the paper's)",
            _ate,
        ),
        ("rates", "Slope of log MSE against log N", _rates),
    )
    return "\n".join(
        f"## {title}\n\n{write(results[name])}\n"
        for name, title, write in sections
        if name in results
    )


def _values(results: Results, setting: str, method: str, measure: str) -> NDArray[np.float64]:
    return np.array([run[measure] for run in results.get(setting, {}).get(method, {}).values()])


def _draws(results: Results, method: str) -> list[int]:
    return [len(by_method[method]) for by_method in results.values() if method in by_method]


def _rows(results: Results) -> list[tuple[str, str]]:
    """List the methods that have results, each with its number of draws."""
    counts = {method: _draws(results, method) for method in methods.ALL}
    return [(m, "-".join(map(str, sorted({min(c), max(c)})))) for m, c in counts.items() if c]


def _mean(values: NDArray[np.float64], digits: int) -> str:
    if len(values) < 2:
        return "".join(f"{value:.{digits}f}" for value in values)
    return f"{values.mean():.{digits}f} ± {values.std(ddof=1) / np.sqrt(len(values)):.{digits}f}"


def _simulated(results: Results) -> str:
    settings = list(experiments.SIMULATIONS)
    rows = [
        [method, draws, *(_mean(_values(results, s, method, "rmse"), 3) for s in settings)]
        for method, draws in _rows(results)
    ]
    return markdown_table(["Method", "Draws", *settings], rows, text_columns=1)


def _ratios(settings: list[str], results: Results) -> str:
    def cell(setting: str, pair: tuple[str, str]) -> str:
        first, second = (results.get(setting, {}).get(method, {}) for method in pair)
        seeds = first.keys() & second.keys()
        return _mean(np.array([first[seed]["rmse"] / second[seed]["rmse"] for seed in seeds]), 2)

    rows = [[" / ".join(pair), *(cell(setting, pair) for setting in settings)] for pair in _CLAIMS]
    return markdown_table(
        ["Pair", *settings], [row for row in rows if any(row[1:])], text_columns=1
    )


def _real(results: Results) -> str:
    def cell(column: str, method: str) -> str:
        groups = _TOTALS.get(column, (column,))
        runs = [results.get(group, {}).get(method, {}) for group in groups]
        seeds = sorted(set.intersection(*map(set, runs)))
        if not seeds:
            return ""
        squares = [[run[seed]["rmse"] ** 2 for seed in seeds] for run in runs]
        sizes = [run[seeds[0]]["rows"] for run in runs]
        ours = _mean(np.sqrt(np.average(squares, axis=0, weights=sizes)), 3)
        return _beside(ours, published.REAL.get(method, {}).get(column))

    columns = published.REAL_COLUMNS
    rows = [[m, draws, *(cell(c, m) for c in columns)] for m, draws in _rows(results)]
    return markdown_table(["Method", "Splits", *columns], rows, text_columns=1)


def _ate(results: Results) -> str:
    rows = []
    for setting, by_method in results.items():
        for method in (name for name in methods.ALL if name in by_method):
            error, length, covered = (
                _values(results, setting, method, name) for name in ("error", "length", "covered")
            )
            ours = (*(_median(values) for values in (error, abs(error), length)), _mean(covered, 3))
            theirs = published.ATE[setting].get(method, (None,) * 4)
            rows.append([f"({setting})", method, str(len(error)), *map(_beside, ours, theirs)])
    header = ["Setting", "Method", "Draws", "Bias", "RMSE", "Length", "Coverage"]
    return markdown_table(header, rows, text_columns=2)


def _median(values: NDArray[np.float64]) -> str:
    """Give the median, with a standard error from resampling the draws."""
    again = np.median(np.random.default_rng(0).choice(values, (1000, len(values))), axis=1)
    return f"{np.median(values):.3f}" + f" ± {again.std():.3f}" * (len(values) > 1)


def _beside(ours: str, theirs: float | None) -> str:
    return ours if theirs is None else f"{ours} ({theirs:.3f})"


def _curve(results: Results, method: str) -> tuple[NDArray[Any], NDArray[Any]]:
    sizes = sorted(int(size) for size, by_method in results.items() if method in by_method)
    errors = [_values(results, str(size), method, "mse").mean() for size in sizes]
    return np.array(sizes), np.array(errors)


def _rates(results: Results) -> str:
    rows = []
    for method, degree in experiments.RATE_DEGREES.items():
        sizes, errors = _curve(results, method)
        if len(sizes) > 1:
            slope = f"{np.polyfit(np.log(sizes), np.log(errors), 1)[0]:.3f}"
            draws = min(_draws(results, method))
            if draws > 1:
                table = [_values(results, str(size), method, "mse")[:draws] for size in sizes]
                picks = np.random.default_rng(0).integers(draws, size=(1000, draws))
                again = np.log(np.array(table)[:, picks].mean(axis=2))
                slope += f" ± {np.polyfit(np.log(sizes), again, 1)[0].std():.3f}"
            theorem = -experiments.rate_exponent(degree)
            rows.append([str(degree), str(draws), slope, f"{theorem:.3f}"])
    return markdown_table(["q", "Draws", "Measured", "Theorem"], rows, text_columns=1)


def plot_rates(results: Results, path: Path) -> None:
    """Draw MSE against N for each degree, with a dashed line of the theorem's slope."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4.5), layout="constrained")
    ax = figure.subplots()
    for method, degree in experiments.RATE_DEGREES.items():
        sizes, errors = _curve(results, method)
        if len(sizes) < 2:
            continue
        slope = np.polyfit(np.log(sizes), np.log(errors), 1)[0]
        exponent = experiments.rate_exponent(degree)
        level = np.exp(np.mean(np.log(errors * sizes**exponent)))
        style = {"color": f"C{degree}"}
        ax.plot(sizes, errors, "o", label=f"q = {degree}: slope {slope:.2f}", **style)
        label = f"theorem: {-exponent:.2f}"
        ax.plot(sizes, level * sizes**-exponent, "--", linewidth=1, label=label, **style)
    ax.set(xscale="log", yscale="log", xlabel="Training rows, N")
    ax.set(ylabel="Mean squared error to the true function")
    ax.set_title(r"Balanced median forests ($\alpha$ = 0.5) on $10\,\sin(\pi x_1 x_2)$")
    ax.set_xticks(experiments.RATE_SIZES, [f"{size:,}" for size in experiments.RATE_SIZES])
    ax.tick_params(axis="x", which="minor", bottom=False)
    ax.grid(alpha=0.25)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(path, dpi=110)
