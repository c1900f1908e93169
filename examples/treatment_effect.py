"""Estimate the effect of a treatment that mostly goes to those who would do worse anyway."""

import matplotlib.pyplot as plt
import numpy as np

from asbf import estimate_ate

TRUE_EFFECT = 1.0
rng = np.random.default_rng(0)
X = rng.uniform(size=(800, 2))
severity, other = X.T
treated = rng.uniform(size=len(X)) < 0.15 + 0.7 * severity
y = TRUE_EFFECT * treated - 6 * severity**2 + np.sin(3 * other) + 0.5 * rng.normal(size=len(X))

effect = estimate_ate(X, treated, y, cv=3, random_state=0)
print(effect)
difference = y[treated].mean() - y[~treated].mean()
margin = 1.96 * np.sqrt(sum(y[arm].var(ddof=1) / arm.sum() for arm in (treated, ~treated)))

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.5), layout="constrained")
left.plot(severity[treated], y[treated], ".", markersize=4, label="treated")
left.plot(severity[~treated], y[~treated], ".", markersize=4, label="untreated")
left.set(title="Severe cases are treated more often", xlabel="Severity", ylabel="Outcome")
left.legend(loc="lower left")

right.plot([difference - margin, difference + margin], [1, 1], color="0.4")
right.plot(effect.confidence_interval, [0, 0], color="0.4")
right.plot([effect.estimate, difference], [0, 1], "ko")
right.axvline(TRUE_EFFECT, color="tab:green", linestyle="--", label="true effect")
right.set_yticks([0, 1], ["estimate_ate", "Difference\nof means"])
right.set(title="Estimates with 95% intervals", xlabel="Average effect", ylim=(-0.7, 1.7))
right.legend(loc="lower left")
figure.savefig("treatment_effect.png")
print("Wrote treatment_effect.png")
