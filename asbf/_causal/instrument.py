"""An instrument: something assigned as if at random, which acts on y only through the treatment.

With d(X) the instrument's effect on the treatment, its effect on y is t(X) d(X). So the trees take
d(X) times the centred instrument for the treatment.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._common.aliases import FloatArray
from .._common.warn import warn_user
from .._input.groups import Groups
from .errors import mean_and_error
from .study import Study

_WEAK = 10  # a first-stage F statistic, by Staiger and Stock's rule of thumb


def with_instrument(
    outcome: Study, uptake: Study, compliance: FloatArray, groups: Groups | None
) -> Study:
    """Join the studies of the instrument's effects on y and on the treatment.

    ``compliance`` is the latter effect, held out.
    """
    if not compliance.any():
        raise ValueError("The instrument has no effect on the treatment, so it cannot serve.")
    scores = uptake.dose_scores(compliance)[0]
    (strength,), (error,) = mean_and_error(scores, uptake.weights, groups)
    if abs(strength) < np.sqrt(_WEAK) * error:
        warn_user(
            f"The instrument is weak: its effect on the treatment is {strength:.3g}, with an F "
            f"statistic of {(strength / error) ** 2:.1f}, where {_WEAK} is the usual least. The "
            "effects may be biased, and their intervals far too short."
        )
    return replace(outcome, uptake=uptake.y_left, compliance=compliance, y=None)
