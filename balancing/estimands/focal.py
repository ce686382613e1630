"""Effects among one arm: the treated, or the controls."""

from dataclasses import dataclass

from balancing.errors import InputError
from balancing.estimands.estimand import Estimand, Task
from balancing.theory.losses import KL, Loss, Tailored
from balancing.wording import either, option


@dataclass(frozen=True, kw_only=True)
class Focal(Estimand):
    """The focal arm keeps its weights, and every other arm is weighted to it."""

    def tasks(self, joint: bool) -> list[Task]:
        return [Task({arm: 1.0}, tuple(self.target)) for arm in self.reweighted]

    def adapt(self, loss: Loss, link: str) -> tuple[Loss, str]:
        """The weight is an odds, which may fall below 1."""
        return KL() if type(loss) is Tailored else loss, "exponential" if link == "logistic" else link


@dataclass(frozen=True, kw_only=True)
class ATT(Focal):
    name = "ATT"
    population = "the treated"

    @property
    def focal(self) -> int | None:
        return self.treated

    def check_arms(self, what: str) -> None:
        if self.treated is None:
            raise self._which_is_treated(what)


@dataclass(frozen=True, kw_only=True)
class ATC(Focal):
    name = "ATC"
    population = "the controls"

    @property
    def focal(self) -> int:
        assert self.treated is not None
        return 1 - self.treated

    def check_arms(self, what: str) -> None:
        if len(self.arms) > 2:
            raise InputError(
                f"{option('estimand', 'ATC')} needs exactly two arms, and the {what} has {len(self.arms)}. "
                f"Use {either(repr('ATT'), option('estimand', 'ATT'))} with {option('treated')}."
            )
        super().check_arms(what)
