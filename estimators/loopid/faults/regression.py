"""Least squares on terms of very different sizes, some of which may be zero or alike."""

from collections.abc import Sequence

import numpy as np

from loopid.arrays import Floats


def unit_scales(gram: Floats) -> Floats:
    """The length of each term, or 1 for one that is all zero."""
    lengths = np.sqrt(np.diag(gram))
    return np.where(lengths > 0, lengths, 1.0)


def orthonormal(terms: Floats) -> Floats:
    """Columns that span the same as these."""
    gram = terms.T @ terms
    scale = unit_scales(gram)
    sizes, axes = np.linalg.eigh(gram / np.outer(scale, scale))
    kept = sizes > 1e-11 * sizes[-1]
    return np.asarray(terms @ (axes[:, kept] / np.sqrt(sizes[kept]) / scale[:, None]))


def left_by(terms: Floats, target: Floats) -> Floats:
    """The errors of least squares, each as if its own row had not been fitted."""
    basis = orthonormal(terms)
    leverage = np.minimum(np.einsum("ij,ij->i", basis, basis), 0.5)
    return np.asarray((target - basis @ (basis.T @ target)) / (1 - leverage))


def past_sums(signal: Floats, ages: Sequence[int], before: float = 0.0) -> Floats:
    """For each row, sums of earlier rows from each age to the next. It was `before` at first."""
    sums = np.cumsum(np.concatenate([np.full(ages[-1] + 1, before), signal]))
    ends = sums[np.arange(len(signal))[:, None] + ages[-1] - np.array(ages)]
    return np.asarray(ends[:, :-1] - ends[:, 1:])
