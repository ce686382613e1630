"""Weighted Kaplan-Meier curves and Cox's model of the arms, each with its derivative in the rows' weights.

Times are codes into a sorted list, so that after one sort everything is a count or a running sum.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from balancing.data.sample import Sample, Samples
from balancing.errors import InputError
from balancing.estimands.study import Study
from balancing.fitting.weighting import Weighting
from balancing.inference.cells import Cells, through_weights
from balancing.inference.influence import Estimate
from balancing.inference.options import Plan
from balancing.sums import Array
from balancing.wording import either

COMPARE_CURVES = f"Compare the curves with {either('at() or rmst()', '--at')}."


class UnboundedRatio(InputError):
    """The curves exist, but their hazard ratio is 0 or infinite."""


@dataclass(frozen=True)
class RiskSets:
    """By arm and time: the weight of the `events` then, and of the rows `at_risk`. The outcome is the event."""

    events: Array
    at_risk: Array

    @classmethod
    def of(cls, cells: Cells, times: int, sample: Sample, weights: Array) -> RiskSets:
        place, size = cells.of(sample) * times + sample.extra["time"], cells.count * times
        events, ending = (
            np.bincount(place, each, size)[:size].reshape(-1, times) for each in (weights * sample.outcome, weights)
        )
        return cls(events, np.cumsum(ending[:, ::-1], axis=1)[:, ::-1])

    @cached_property
    def survival(self) -> Array:
        return np.cumprod(np.maximum(1 - _over(self.events, self.at_risk), 0), axis=1)


def curve_sums(
    cells: Cells,
    times: int,
    combinations: Sequence[tuple[int, Callable[[], Array]]],
    study: Study,
    weighting: Weighting,
    samples: Samples,
    plan: Plan,
) -> Estimate:
    """For each arm and function that gives coefficients by time, the sum of those times the arm's curve."""
    sample = samples.held("A survival curve")
    sets = RiskSets.of(cells, times, sample, _weights(sample))
    values = np.array([coefficients() @ sets.survival[arm] for arm, coefficients in combinations])

    def gradient(_: Sample) -> Array:
        cell, found = cells.of(sample), np.zeros((len(sample), len(values)), order="F")
        for arm in {arm for arm, _ in combinations}:
            rows = np.flatnonzero(cell == arm)
            time, event, left = sample.extra["time"][rows], sample.outcome[rows], sets.at_risk[arm] - sets.events[arm]
            hazard = _over(sets.events[arm], sets.at_risk[arm])
            for column in (column for column, (own, _) in enumerate(combinations) if own == arm):
                # What hangs on surviving each time, for each unit of weight that does survive it
                stake = _over(np.cumsum((combinations[column][1]() * sets.survival[arm])[::-1])[::-1], left)
                found[rows, column] = np.cumsum(stake * hazard)[time] - event * stake[time]
        return found

    return through_weights(study, weighting, sample, plan, values, gradient)


def log_hazards(cells: Cells, times: int, study: Study, weighting: Weighting, samples: Samples, plan: Plan) -> Estimate:
    """Each arm's log hazard less the first's, with Breslow's rule for ties."""
    sample = samples.held("A hazard ratio")
    sets = RiskSets.of(cells, times, sample, _weights(sample))
    busy = np.flatnonzero(sets.events.any(axis=0))
    events, at_risk, beta = sets.events.sum(axis=0)[busy], sets.at_risk[:, busy], np.zeros(cells.count)
    for _ in range(60):
        total = np.exp(beta) @ at_risk
        shares = np.exp(beta)[:, None] * at_risk / total
        expected = shares @ events
        information = (np.diag(expected) - (shares * events) @ shares.T)[1:, 1:]
        if np.linalg.eigvalsh(information)[0] < 1e-11 * events.sum():
            break
        step = np.linalg.solve(information, (sets.events.sum(axis=1) - expected)[1:])
        if np.abs(step).max() < 1e-10:
            gradient = partial(_scores, cells, beta, busy, shares, events / total, information)
            return through_weights(study, weighting, sample, plan, beta, gradient)
        beta[1:] += step / max(np.abs(step).max() / 1.5, 1)
    raise UnboundedRatio(
        f"The hazard ratio has no finite value: an arm has no events while others have rows at risk. {COMPARE_CURVES}"
    )


def _scores(
    cells: Cells, beta: Array, busy: Array, shares: Array, hazard: Array, information: Array, sample: Sample
) -> Array:
    cell, time = cells.of(sample), sample.extra["time"]
    inside, passed = cell < cells.count, np.cumsum(np.bincount(busy, minlength=time.max() + 1))[time]
    risk, scores = np.append(np.exp(beta), 0)[cell], np.zeros((cells.count - 1, len(sample)))
    exposure = np.concatenate(([0], np.cumsum(hazard)))[passed]
    for arm, score in enumerate(scores, start=1):
        at_event, before = (
            np.concatenate(([0], each))[passed] for each in (shares[arm], np.cumsum(hazard * shares[arm]))
        )
        score += inside * sample.outcome * ((cell == arm) - at_event) - risk * ((cell == arm) * exposure - before)
    return np.vstack([np.zeros(len(sample)), np.linalg.inv(information) @ scores]).T


def _weights(sample: Sample) -> Array:
    final = sample.final()
    if (final < 0).any():
        raise InputError(
            "A survival analysis needs weights of 0 or more, and some are negative. Use a method such as 'stable'."
        )
    return final


def _over(top: Array, bottom: Array) -> Array:
    return np.divide(top, bottom, out=np.zeros(top.shape), where=bottom > 1e-13 * np.abs(bottom).max(initial=0))
