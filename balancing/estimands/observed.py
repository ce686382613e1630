"""Loss to follow-up and nonresponse: only the observed rows are weighted, and to a target that holds the others too."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cache
from typing import Any, Self

import numpy as np

from balancing.data.dataset import Dataset
from balancing.errors import InputError
from balancing.estimands.estimand import Estimand, Task
from balancing.estimands.study import Study
from balancing.terms.terms import Terms
from balancing.wording import option


@dataclass(frozen=True, kw_only=True)
class Observed(Estimand):
    """Laid over another estimand. Of its K arms, arm K + k holds the unobserved rows of arm k, which get no weight."""

    def bound(self, dataset: Dataset, treated: Hashable) -> Self:
        plain = type(self).__bases__[1](**_fields(self)).bound(dataset, treated)
        return type(self)(**_fields(plain) | {"arms": plain.arms * 2})

    def refusal(self, name: str) -> str | None:
        if name == "no dual":
            return f"With {option('observed')}, use a convex method such as 'entropy'."
        return super().refusal(name)

    def needs_rows(self, study: Study, stratum: int, arm: int) -> bool:
        return arm < self.count and super().needs_rows(study, stratum, arm)

    def settle(self, study: Study, terms: Terms) -> Study:
        counts = study.moments.count
        for stratum, arm in np.argwhere((counts[:, : self.count] == 0) & (counts[:, self.count :] > 0)):
            if self.needs_rows(study, stratum, arm):
                raise InputError(
                    f"There are no observed rows in {self.phrase([arm], stratum)}, so nothing can stand for it. "
                    f"{option('observed')} is True where the outcome is known."
                )
        return super().settle(study, terms)

    @property
    def count(self) -> int:
        return len(self.arms) // 2

    def whole(self, arms: Sequence[int]) -> list[int]:
        return [*arms, *(arm + self.count for arm in arms)]

    @property
    def kept(self) -> int | None:
        """A focal arm of the data's own is weighted to its whole self."""
        return None if self.focal in self.shown else self.focal

    def tasks(self, joint: bool) -> list[Task]:
        if joint:
            raise InputError(
                f"{option('method', 'tailored')} is a model of two arms against each other, which would leave the "
                f"unobserved out of the target. Use {option('method', 'tilting')}, its form for each arm."
            )
        return [replace(task, share=0.5) if len(self.shown) > 1 else task for task in super().tasks(joint)]  # type: ignore[safe-super]

    def phrase(self, arms: Sequence[int], stratum: int | None = None) -> str:
        return super().phrase([arm % self.count for arm in arms], stratum)

    def describe(self, task: Task, stratum: int) -> str:
        return f"the observed rows of {super().describe(task, stratum)}"


def observing(estimand: Estimand) -> Estimand:
    return _laid_over(type(estimand))(**_fields(estimand))


@cache
def _laid_over(kind: Any) -> Any:
    return dataclass(frozen=True, repr=False)(type(kind.__name__, (Observed, kind), {}))


def _fields(estimand: Estimand) -> dict[str, Any]:
    return {each.name: getattr(estimand, each.name) for each in fields(estimand)}
