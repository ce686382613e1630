"""Abadie and Imbens's variance for matching with replacement."""

from collections.abc import Sequence

import numpy as np

from balancing.data.sample import Sample
from balancing.estimands.study import Study
from balancing.fitting.matching import MatchingPart, coordinates
from balancing.inference.linearise import Influence
from balancing.sums import Array

_VARIANCE_NEIGHBORS = 4


def abadie_imbens(
    study: Study, parts: Sequence[MatchingPart], sample: Sample, contrast: Array, fitted: Array, fixed_target: bool
) -> tuple[Influence, float]:
    """The spread of the target rows' imputed effects, and the further variance from using a donor more than once.

    `sample.y` is the outcome less any outcome model, whose contrast by row is `fitted`.
    """
    from balancing.solvers.neighbors import match

    y, points, total = sample.outcome, coordinates(study), study.target_total()
    in_target = np.isin(sample.arm, study.estimand.target)
    effects, reuse = fitted + in_target * sample.by_row(contrast) * y, 0.0
    for part in parts:
        coefficient, donors = contrast[part.arms[0]], sample.cell(part.stratum, part.arms[0])
        effects[part.seekers] += coefficient * part.matches.average(y[donors])
        near = match(points[donors], points[donors], _VARIANCE_NEIGHBORS + 1)
        centred = y[donors] - y[donors].mean()
        noise = (near.average(centred**2) - near.average(centred) ** 2) * near.sizes / np.maximum(near.sizes - 1, 1)
        counted = part.counts_itself + part.matches.received(2) * sample.q[part.seekers[0]] ** 2
        reuse += (
            coefficient**2 * float((sample.final(donors) ** 2 - (0 if fixed_target else counted)) @ noise) / total**2
        )
    share = in_target * sample.q / total
    return Influence(share * (effects - share @ effects), np.zeros((len(contrast), 5))), reuse
