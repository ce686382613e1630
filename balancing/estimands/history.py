"""One step of treatments over time: within each earlier history, the ATE's problem for this step's treatment."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

from balancing.data.dataset import Dataset
from balancing.data.sample import Sample
from balancing.errors import InputError, listing
from balancing.estimands.estimand import Estimand, Task
from balancing.estimands.study import Study
from balancing.sums import Array
from balancing.terms.frames import label_text
from balancing.wording import either, option


@dataclass(frozen=True, kw_only=True)
class History(Estimand):
    """`steps` name the treatments so far. The dataset's treatment is each row's place among the `histories`.

    The weights so far are its sampling weights, so each history comes to stand for everyone.
    """

    steps: Sequence[Hashable]
    histories: Sequence[tuple[Any, ...]]

    name = "histories"
    population = "everyone in the data"
    estimators = ("weighted",)
    refusals: ClassVar[dict[str, str]] = {"no dual": "Use a convex method such as 'entropy'."}

    def bound(self, dataset: Dataset, treated: Hashable) -> Self:
        for code in sorted(set(range(len(self.histories))) - set(dataset.arms)):
            raise InputError(
                f"The weights so far are 0 in every row with the history {self.histories[code]}. Use a method that "
                "keeps them above 0, such as 'entropy'."
            )
        return replace(self, arms=tuple(self.histories[code] for code in dataset.arms), strata=dataset.strata)

    @property
    def step(self) -> Hashable:
        return self.steps[-1]

    @property
    def continues(self) -> bool:
        return len(self.steps) > 1

    def tasks(self, joint: bool) -> list[Task]:
        if joint:
            raise InputError(
                f"Each history must stand for the whole of the one before, which {option('method', 'tailored')} does "
                f"not ask. Use {option('method', 'tilting')}."
            )
        return [Task({arm: 1.0}, tuple(self.whole(self._siblings(arm))), 0.5) for arm in self.shown]

    @property
    def pairs(self) -> list[tuple[int, int]]:
        return [(a, b) for a in self.shown for b in self._siblings(a) if a > b]

    def contrast(self, given: Any) -> Array:
        if given is None:
            first, last = self.arms[0], self.arms[self.shown[-1]]
            example = either(f"contrast=({last}, {first})", f"--contrast {self.word(self.shown[-1])},{self.word(0)}")
            raise InputError(f"Say which histories to compare, as in {example}.")
        return super().contrast(given)

    @property
    def usual_contrasts(self) -> list[Any]:
        return [(self.arms[self.shown[-1]], self.arms[0])]

    def regression_factors(self, study: Study, sample: Sample) -> Array:
        """Each history counts by its share of the rows, which steadies a model that pools them."""
        counts = study.moments.count.sum(axis=0)
        return sample.by_row(counts / counts[self.shown].sum())

    @property
    def heading(self) -> str:
        return f"Effect of {listing(self.steps)} on"

    @property
    def title(self) -> str:
        return f"Weights for {self.purpose}"

    @property
    def purpose(self) -> str:
        return f"the histories of {listing(self.steps)}"

    @property
    def subject(self) -> str:
        return "the treatments at each step"

    @property
    def explanation(self) -> str:
        return (
            "Each SMD is the largest gap between a step's treatments within an earlier history, in standard deviations."
        )

    @property
    def caveat(self) -> str:
        return (
            "Each history's mean is that of everyone in the data, had they followed it. That is causal only if each "
            "step's covariates include everything known by then that affects both its treatment and the outcome."
        )

    @property
    def settings(self) -> dict[str, Any]:
        return {"treatment": ", then ".join(map(str, self.steps))}

    def word(self, arm: int) -> str:
        return "-".join(map(label_text, self.arms[arm]))

    def describe(self, task: Task, stratum: int) -> str:
        history = self.arms[next(iter(task.signs))]
        return (
            f"the history {history} to {f'all with the history {history[:-1]}' if history[:-1] else 'the whole sample'}"
        )

    def _phrase(self, arm: int) -> str:
        return f"the history {self.arms[arm]}"

    def _siblings(self, arm: int) -> list[int]:
        return [other for other in self.shown if self.arms[other][:-1] == self.arms[arm][:-1]]
