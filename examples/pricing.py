"""Price a motor portfolio: claims per year of exposure, times their size, under constraints."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from asbf import ASBFRegressor

rng, n = np.random.default_rng(0), 20_000
policies = pd.DataFrame({
    "age": rng.integers(18, 85, n),
    "power": rng.gamma(9, 12, n).round(),
    "claim_free_years": rng.integers(0, 15, n),
    "area": rng.choice(["city", "town", "country"], n),
})  # fmt: skip


def true_frequency(X):
    young, city = np.exp(-(X["age"] - 18) / 8), X["area"] == "city"
    return 0.1 * np.exp(young + 0.4 * city + (X["power"] - 100) / 200 - X["claim_free_years"] / 12)


exposure = rng.uniform(0.1, 1, n)  # in years
claims = rng.poisson(exposure * true_frequency(policies))
paid = rng.gamma(2 * claims, 500 + 5 * policies["power"])

# A premium must not rise with the years free of claims, nor fall with the engine's power.
rules = {"claim_free_years": -1, "power": 1}
frequency = ASBFRegressor(criterion="poisson", monotonic_cst=rules, random_state=0)
frequency.fit(policies, claims / exposure, sample_weight=exposure)
severity = ASBFRegressor(criterion="gamma", monotonic_cst=rules, random_state=0)
hit = claims > 0
severity.fit(policies[hit], paid[hit] / claims[hit], sample_weight=claims[hit])
# Or both at once.
premium = ASBFRegressor(criterion="tweedie", monotonic_cst=rules, random_state=0)
premium.fit(policies, paid / exposure, sample_weight=exposure)

years, curves = np.arange(15), []
for count in years:
    X = policies[:1000].assign(claim_free_years=count)
    truth = true_frequency(X) * (1000 + 10 * X["power"])
    curves.append(
        np.mean([truth, frequency.predict(X) * severity.predict(X), premium.predict(X)], 1)
    )
ax = plt.subplots(figsize=(6, 3.5), layout="constrained")[1]
ax.plot(years, curves, label=["true", "Poisson times gamma", "Tweedie"])
ax.set(xlabel="Years free of claims", ylabel="Mean pure premium", ylim=0)
ax.legend()
plt.savefig("pricing.png", dpi=120)
