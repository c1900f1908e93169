"""Draw how often a class occurs against its predicted probability, beside scikit-learn's forest."""

import argparse
from pathlib import Path

from matplotlib.figure import Figure
from sklearn.calibration import calibration_curve
from sklearn.ensemble import RandomForestClassifier
from sklearn.model_selection import StratifiedKFold, cross_val_predict

from asbf import ASBFClassifier
from benchmarks.suite.catalogue import TABLES
from benchmarks.suite.folds import load

ITEMS = "mlc_churn", "wa_churn", "lending_club"
MODELS = {
    "asbf": (ASBFClassifier, "#1b7f79"),
    "scikit-learn": (RandomForestClassifier, "black"),
}


def main() -> None:
    """Run the command."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.reliability", description=__doc__)
    parser.add_argument("picture", type=Path, help="the file to draw, such as reliability.png")
    picture = parser.parse_args().picture
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    folds = StratifiedKFold(3, shuffle=True, random_state=0)
    for axes, item in zip(figure.subplots(1, len(ITEMS)), ITEMS, strict=True):
        X, y = load(next(table for table in TABLES if table.item == item and table.classifies))
        codes = X.assign(**{name: X[name].cat.codes for name in X.select_dtypes("category")})
        rarer = int(y.mean() < 0.5)
        for label, (forest, colour) in MODELS.items():
            predicted = cross_val_predict(
                forest(random_state=0), X if label == "asbf" else codes, y, cv=folds,
                method="predict_proba",
            )  # fmt: skip
            observed, expected = calibration_curve(
                y == rarer, predicted[:, rarer], n_bins=10, strategy="quantile"
            )
            axes.plot(expected, observed, "o-", color=colour, markersize=4, label=label)
        axes.axline((0.01, 0.01), (0.1, 0.1), color="grey", linewidth=0.7)
        axes.set(title=item, xscale="log", yscale="log", xlabel="Predicted probability")
        axes.spines[["right", "top"]].set_visible(False)
    figure.axes[0].set_ylabel("Observed rate")
    figure.axes[0].legend(frameon=False)
    figure.savefig(picture, dpi=110)


if __name__ == "__main__":
    main()
