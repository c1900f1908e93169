"""Score classifiers against RandomForestClassifier() on public tables, each on one thread.

asbf gets each frame as it is, and the others get string columns as integer codes. Every model has
its default settings, except that CatBoost has 200 rounds.
"""

import argparse
from pathlib import Path

import numpy as np
from sklearn.datasets import make_classification
from tqdm import tqdm

from benchmarks.classification.measure import BASELINE, MODELS, score
from benchmarks.classification.tables import TABLES, Fold, folds
from benchmarks.report import markdown_table, print_environment, save_json

Scores = dict[str, dict[str, dict[str, float]]]  # by model, table and measure
LARGE = {"25,000 x 40, 8 classes": (25_000, 40, 8), "100,000 x 20, 2 classes": (100_000, 20, 2)}


def quality_table(scores: Scores) -> str:
    """Lay out each model's log loss over the baseline's, and its lead in points of accuracy."""
    base, others = scores[BASELINE], [name for name in scores if name != BASELINE]
    losses, accuracies = (
        np.array([[scores[name][table][key] for name in (BASELINE, *others)] for table in base])
        for key in ("log_loss", "accuracy")
    )
    ratios, leads = losses[:, 1:] / losses[:, :1], 100 * (accuracies[:, 1:] - accuracies[:, :1])
    lines = [
        *zip(base, ratios, leads, strict=True),
        ("**Mean**", np.exp(np.log(ratios).mean(axis=0)), leads.mean(axis=0)),
        ("**Median**", np.median(ratios, axis=0), np.median(leads, axis=0)),
        ("**Worst**", ratios.max(axis=0), leads.min(axis=0)),
    ]
    rows = [[name, *map("{:.2f}, {:+.1f}".format, *cells)] for name, *cells in lines]
    return markdown_table(["Table", *(MODELS[name].label for name in others)], rows, 1)


def detail_table(scores: Scores) -> str:
    """Lay out every measure, a row for each table and model."""
    rows = [
        [table, MODELS[name].label, *(f"{value:.3g}" for value in scores[name][table].values())]
        for table in scores[BASELINE]
        for name in scores
    ]
    return markdown_table(["Table", "Model", *next(iter(scores[BASELINE].values()))], rows, 2)


def large_fold(n_rows: int, n_features: int, n_classes: int) -> Fold:
    """Generate a large table, and 5,000 more rows to test on."""
    X, y = make_classification(
        n_rows + 5000, n_features, n_informative=10, n_classes=n_classes, random_state=0
    )
    return Fold(X[:n_rows], y[:n_rows], X[n_rows:], y[n_rows:])


def main() -> None:
    """Run the command."""
    parser = argparse.ArgumentParser("python -m benchmarks.classification", description=__doc__)
    peers = [name for name in MODELS if name != BASELINE]
    parser.add_argument("--models", nargs="+", choices=peers, default=peers)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=TABLES, metavar="NAME")
    parser.add_argument("--large", action="store_true", help="two large generated tables instead")
    parser.add_argument("--details", action="store_true", help="add AUC, CPU seconds and size")
    parser.add_argument("--seed", type=int, default=0, help="of the folds and the models")
    parser.add_argument("--json", type=Path, metavar="FILE", help="save every score here")
    args = parser.parse_args()

    scores: Scores = {}
    for name in (BASELINE, *args.models):
        model = MODELS[name]
        try:
            estimator = model.build(n_jobs=1, random_state=args.seed)
        except ModuleNotFoundError as error:
            print(f"Skipped {model.label}: {error.name} is not installed.\n")
            continue
        scores[name] = {}
        for table in tqdm(LARGE if args.large else args.tables, name, leave=False, disable=None):
            if args.large:
                scores[name][table] = score(estimator, [large_fold(*LARGE[table])])
            else:
                scores[name][table] = score(estimator, folds(table, model.takes_frames, args.seed))
    print(quality_table(scores), end="\n\n")
    if args.details:
        print(detail_table(scores), end="\n\n")
    print_environment()
    if args.json:
        save_json(args.json, scores)


if __name__ == "__main__":
    main()
