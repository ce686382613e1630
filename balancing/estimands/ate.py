"""The average treatment effect."""

from dataclasses import dataclass

from balancing.data.dataset import DOSE
from balancing.errors import InputError
from balancing.estimands.estimand import Estimand, Task
from balancing.wording import option


@dataclass(frozen=True, kw_only=True)
class ATE(Estimand):
    """Each arm is weighted to the whole sample with half the tolerance, so that two differ by at most all of it."""

    name = "ATE"
    population = "everyone in the data"

    def tasks(self, joint: bool) -> list[Task]:
        everyone = tuple(self.target)
        if not joint:
            return [Task({arm: 1.0}, everyone, 0.5) for arm in self.reweighted]
        if self.count > 2:
            raise InputError(
                f"{option('method', 'tailored')} is a logistic model of two arms. "
                "For more, use 'tilting', its form for each arm."
            )
        return [Task({arm: 1.0 if arm == self.treated else -1.0 for arm in self.reweighted}, everyone)]

    def remedies(self, task: Task) -> dict[str, str]:
        if self.count > 2:
            numeric = self.count > 5 and all(isinstance(arm, float | int) for arm in self.arms)
            return {"dose": f"{DOSE}, which takes the treatment as a number"} if numeric else {}
        overlap = {"ATO": f"{option('estimand', 'ATO')} for the overlap population"} if len(self.arms) == 2 else {}
        if task.opposed:
            return overlap
        focal = "ATT" if self.treated in task.signs else "ATC"
        return overlap | {focal: f"{option('estimand', focal)}, which leaves that arm as it is"}
