"""The design matrix of a reporting triangle's cells, whose products take the most of a nowcast's time."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._typing import Array


@dataclass(frozen=True)
class CellDesign:
    """A matrix with a row for each cell: its `sparse_part`, and to the right of that its `dense_part`."""

    sparse_part: sparse.csr_array
    dense_part: Array

    def weighted_sum(self, weights: Array) -> Array:
        """weights @ design"""
        return np.concatenate([weights @ self.sparse_part, weights @ self.dense_part])

    def weighted_sums(self, weights: sparse.csr_array) -> Array:
        """weights @ design, for a sparse matrix with a column for each cell."""
        return np.hstack([(weights @ self.sparse_part).toarray(), weights @ self.dense_part])

    def gram(self, weights: Array) -> Array:
        """design.T @ diag(weights) @ design"""
        roots = np.sqrt(weights)
        left = sparse.diags_array(roots) @ self.sparse_part
        right = roots[:, None] * self.dense_part
        mixed = left.T @ right
        return np.block([[(left.T @ left).toarray(), mixed], [mixed.T, right.T @ right]])

    def row_variances(self, covariance: Array) -> Array:
        """The diagonal of design @ covariance @ design.T"""
        n_sparse = self.sparse_part.shape[1]
        first, second = slice(n_sparse), slice(n_sparse, None)
        of_sparse = self.sparse_part.multiply(self.sparse_part @ covariance[first, first]).sum(axis=1)
        others = 2 * (self.sparse_part @ covariance[first, second]) + self.dense_part @ covariance[second, second]
        return of_sparse + np.einsum("ij,ij->i", others, self.dense_part)
