"""X' diag(v) X, put together from a matrix's blocks."""

import itertools

import numpy as np

from balancing.sums import Array
from balancing.terms.blocks.dense import Dense
from balancing.terms.matrix import Matrix


def sandwich(x: Matrix, v: Array, center: Array) -> tuple[Array, Array, Array]:
    """With z = [1, x - center] without the pivot's columns p, the sums of v z z', v p z' and v p^2. v >= 0."""
    pivot = x.blocks[-1] if x.pivoted else None
    others = list(zip(x.blocks, x.places, strict=True))[: len(x.blocks) - x.pivoted]
    dense = [(block, places) for block, places in others if isinstance(block, Dense)]
    rest = [(block, places) for block, places in others if not isinstance(block, Dense)]
    order = np.concatenate([np.empty(0, np.intp), *(places for _, places in dense + rest)])
    count = 1 + sum(len(places) for _, places in dense)
    corner, cross = np.zeros((1 + len(order),) * 2), np.zeros((len(x.pivot), 1 + len(order)))
    ends = itertools.accumulate((len(places) for _, places in rest), initial=count)
    slots = list(itertools.starmap(slice, itertools.pairwise(ends)))
    # Numbers are centred before they are multiplied, for precision; indicators after, so that they stay sparse.
    step = max(4_000_000 // count, 1)
    for span in (slice(first, first + step) for first in range(0, len(v), step)):
        root = np.sqrt(v[span])
        z = np.empty((len(root), count), order="F" if dense and dense[0][0].values.strides[0] == 8 else "C")
        z[:, 0], first = 1.0, 1
        for block, places in dense:
            np.subtract(block.take(span).toarray(), center[places], out=z[:, first : first + len(places)])
            first += len(places)
        z *= root[:, None]
        corner[:count, :count] += z.T @ z
        if rest or pivot:
            weighted = v[span] if count == 1 else z * root[:, None]
            for (each, _), slot in zip(rest, slots, strict=True):
                corner[slot, :count] += each.take(span).transpose_matvec(weighted).reshape(-1, count)
            if pivot:
                cross[:, :count] += pivot.take(span).transpose_matvec(weighted).reshape(-1, count)
    for number, ((each, _), slot) in enumerate(zip(rest, slots, strict=True)):
        corner[:count, slot], corner[slot, slot] = corner[slot, :count].T, each.sandwich(v)
        for (earlier, _), place in zip(rest[:number], slots, strict=False):
            corner[slot, place] = each.cross(v, earlier)
            corner[place, slot] = corner[slot, place].T
        if pivot:
            cross[:, slot] = pivot.cross(v, each)
    diagonal = cross[:, 0].copy()
    if rest:
        shift = center[order[count - 1 :]]
        corner[count:] -= np.outer(shift, corner[0])
        corner[:, count:] -= np.outer(corner[:, 0], shift)
        cross[:, count:] -= np.outer(diagonal, shift)
    if (np.diff(order) < 0).any():
        back = np.concatenate(([0], 1 + np.argsort(order)))
        corner, cross = corner[np.ix_(back, back)], cross[:, back]
    return corner, cross, diagonal
