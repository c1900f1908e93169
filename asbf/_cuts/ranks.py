"""X as ranks, worked out once per forest. The partitioners compare nothing else.

A key is a rank in its upper 32 bits over a row number. Equal values share a rank, numbers rank
from 1 up, and NaN has ``missing_rank``.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._common.aliases import FloatArray
from .._common.limits import MOST_SHARED
from .._common.memory import CACHE_LINE, aligned_zeros
from .presorted_partitioner import sort_words
from .ranking import rank_columns

_GROUP = CACHE_LINE // 4  # ranks


def _group(ranks: NDArray[np.uint32]) -> NDArray[np.uint32]:
    n_features, n_rows = ranks.shape
    n_groups = -(-n_features // _GROUP)
    grouped = aligned_zeros((n_groups, n_rows, _GROUP), np.uint32)
    for group in range(n_groups):
        members = ranks[group * _GROUP : (group + 1) * _GROUP]
        grouped[group, :, : len(members)] = members.T
    return grouped


class DenseTable:
    """The ``ranks`` by feature and row, and each feature's ``top_ranks`` and ``has_missing``.

    Unless the trees keep every feature ``presorted``, their small nodes read ``grouped_ranks``.
    That is a copy laid out as (group of features, row, feature in the group), whose cache lines
    also serve the nodes' descendants.
    """

    def __init__(self, X: FloatArray, presorted: bool) -> None:
        self.X = X
        self.shape = X.shape
        self.missing_rank = len(X) + 1
        self.presorted = presorted
        self.ranks, self.top_ranks, self.has_missing = rank_columns(X, self.missing_rank)
        self.grouped_ranks = None if presorted else _group(self.ranks)
        keeps_words = presorted and X.size <= MOST_SHARED
        self.sorted_words = sort_words(self.ranks, self.top_ranks) if keeps_words else None


class SparseTable:
    """The stored entries' ``keys`` and ``features``, sorted by feature and then by key.

    A feature's distinct values, zero among them, begin at its entry of ``level_starts`` in
    ``levels``. ``zero_ranks`` says where zero ranks.
    """

    def __init__(self, X: sparse.csr_array) -> None:
        self.shape = n_rows, n_features = X.shape
        self.missing_rank = n_rows + 2
        # One zero joins each feature, under the spare row number.
        rows = np.repeat(np.arange(n_rows + 1), np.append(np.diff(X.indptr), n_features))
        features = np.concatenate([X.indices, np.arange(n_features)]).astype(np.uint32)
        values = np.concatenate([X.data, np.zeros(n_features)])
        order = np.lexsort((values, features))
        rows, features, values = rows[order], features[order], values[order]
        opens = np.append(True, features[1:] != features[:-1])
        rises = opens | np.append(True, values[1:] != values[:-1])
        level = np.cumsum(rises, dtype=np.int64) - 1
        self.levels = values[rises]
        self.level_starts = level[opens]
        ranks = level - self.level_starts[features] + 1
        stored = rows < n_rows
        self.zero_ranks = ranks[~stored].astype(np.uint32)
        self.keys = ranks[stored].astype(np.uint64) << np.uint64(32) | rows[stored].astype(
            np.uint64
        )
        self.features = features[stored]
