"""Fit the default forest and scikit-learn's on real data, and print each one's error and time."""

from sklearn.datasets import load_diabetes
from sklearn.ensemble import RandomForestRegressor
from sklearn.model_selection import KFold, cross_validate

from asbf import ASBFRegressor

X, y = load_diabetes(return_X_y=True)
folds = KFold(10, shuffle=True, random_state=0)

print(f"Diabetes data: {X.shape[0]} rows, {X.shape[1]} features. Means over 10 folds.\n")
print(f"{'':22}{'test RMSE':>10}{'fit':>11}{'predict':>11}")
for forest in (ASBFRegressor(random_state=0), RandomForestRegressor(random_state=0)):
    scores = cross_validate(
        forest, X, y, cv=folds, scoring="neg_root_mean_squared_error", error_score="raise"
    )
    rmse = -scores["test_score"].mean()
    fit_ms, predict_ms = 1000 * scores["fit_time"].mean(), 1000 * scores["score_time"].mean()
    print(f"{type(forest).__name__:22}{rmse:10.2f}{fit_ms:8.1f} ms{predict_ms:8.1f} ms")
