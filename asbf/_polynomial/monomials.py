"""The monomials of a polynomial: how many there are, and the order that `expand` writes them in."""

from __future__ import annotations

import math
from functools import lru_cache
from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import NDArray


def count_coefficients(n_inputs: int, degree: int) -> int:
    """Count the monomials, the constant among them."""
    return math.comb(n_inputs + degree, degree)


@lru_cache(maxsize=16)
def list_factors(n_inputs: int, order: int) -> NDArray[np.intp]:
    """Return the inputs that each monomial of one order multiplies, as (monomials, order)."""
    listed = list(combinations_with_replacement(range(n_inputs), order))
    factors = np.array(listed, np.intp).reshape(len(listed), order)
    factors.flags.writeable = False
    return factors


def list_powers(n_inputs: int, degree: int) -> NDArray[np.intp]:
    """Return each input's power in each monomial, with the constant first."""
    rows = [
        np.bincount(factors, minlength=n_inputs)
        for order in range(degree + 1)
        for factors in list_factors(n_inputs, order)
    ]
    return np.array(rows, np.intp)
