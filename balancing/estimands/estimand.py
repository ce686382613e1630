"""What an estimand must say. The defaults describe arms that are each weighted to one target population."""

from __future__ import annotations

import inspect
import numbers
from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar

import numpy as np
import pandas as pd

from balancing.data.dataset import Dataset
from balancing.data.moments import Moments
from balancing.data.sample import Points, Sample, Samples
from balancing.errors import InputError, listing, unknown
from balancing.sums import Array
from balancing.terms import frames
from balancing.terms.terms import Covariates, Terms
from balancing.theory.features import Features
from balancing.theory.losses import Loss
from balancing.wording import argument, either, option

if TYPE_CHECKING:
    from balancing.estimands.study import Study

T = TypeVar("T", bound=type)


@dataclass(frozen=True)
class Task:
    """One problem in each stratum: the arms that it weights, with their signs, and the arms that make its target.

    Arms of opposite signs are weighted to each other, and the target sets only their scale. `share` is the part of the
    tolerance that the problem may use.
    """

    signs: Mapping[int, float]
    target: tuple[int, ...]
    share: float = 1.0

    @property
    def opposed(self) -> bool:
        return len(self.signs) > 1


@dataclass(frozen=True, kw_only=True)
class Estimand(ABC):
    """`arms` and `strata` are the data's labels, known once it is `bound`. Elsewhere they go by their places here."""

    arms: tuple[Any, ...] = field(default=(), repr=False)
    treated: int | None = field(default=None, repr=False)
    strata: tuple[Any, ...] = field(default=(None,), repr=False)

    name: ClassVar[str]
    population: ClassVar[str]  # whose average effect it is
    verb: ClassVar[str] = "effect"  # the method of a fit that estimates it
    has_target_rows: ClassVar[bool] = True
    # Arms that were drawn apart, each with a total that is fixed by design
    separate_samples: ClassVar[tuple[int, ...]] = ()
    role: ClassVar[str] = "treatment"  # how the treatment is read: as labels, or as a "dose"
    measure: ClassVar[str] = "SMD"  # what the table's differences are
    signed: ClassVar[bool] = False  # whether the weights have both signs by design, and no total to divide by
    estimators: ClassVar[tuple[str, ...] | None] = None  # those that apply, the usual one first; None for all
    refusals: ClassVar[Mapping[str, str]] = {}  # why it cannot honour an option, or a method with "no dual"

    # Reading the data

    def covariates(self, given: Covariates) -> Any:
        """What to balance, or a function that finds it from the data's columns."""
        return given

    def prepare(self, terms: Terms) -> Terms:
        """The terms, changed as need be before their levels are found."""
        return terms

    def bound(self, dataset: Dataset, treated: Hashable) -> Self:
        arms, what = dataset.arms, frames.describe(dataset.roles["treatment"], "treatment")
        if len(arms) < 2:
            found = f"only one arm, {arms[0]!r}" if arms else "no rows"
            raise InputError(f"The {what} has {found}. Weighting needs rows from at least two arms.")
        if treated is None and len(arms) == 2 and set(arms) == {0, 1}:
            treated = 1
        place = None if treated is None else arm_place(arms, treated, "treated level")
        bound = replace(self, arms=arms, treated=place, strata=dataset.strata)
        bound.check_arms(what)
        return bound

    def refusal(self, name: str) -> str | None:
        return self.refusals.get(name)

    def samples(self, dataset: Dataset) -> Samples:
        return dataset.samples

    def basis(self, study: Study) -> Any:
        """A `Basis` that makes its features from the terms, if they are not the terms themselves."""
        return None

    def check_arms(self, what: str) -> None:
        """Refuse a treatment whose arms do not suit."""
        if self.treated is None and len(self.arms) == 2:
            raise self._which_is_treated(what)

    def settle(self, study: Study, terms: Terms) -> Study:
        """The study, once its moments are known."""
        for stratum, arm in np.argwhere(study.moments.count == 0):
            if self.needs_rows(study, stratum, arm):
                merge = " Merge the stratum with another, or drop its rows." if self.stratified else ""
                raise InputError(f"There are no rows with a positive weight in {self.phrase([arm], stratum)}.{merge}")
        return study

    def needs_rows(self, study: Study, stratum: int, arm: int) -> bool:
        """A stratum with no part in the target needs none: its rows get no weight."""
        return stratum in study.strata or not study.strata

    def rescaling(self, moments: Moments, total: float | None = None) -> Array | None:
        """A factor for each arm's sampling weights. `total` is the one that a first fit had."""
        return None

    # Who is weighted to what

    @property
    def focal(self) -> int | None:
        """The arm that keeps its weights and is the target; without one, the target is everyone."""
        return None

    @property
    def kept(self) -> int | None:
        """The arm whose w is 1. Any other that no task weights gets 0."""
        return self.focal

    @property
    def count(self) -> int:
        """The number of arms that the data have."""
        return len(self.arms)

    def whole(self, arms: Sequence[int]) -> list[int]:
        """The arms, with any others that hold rows of theirs."""
        return list(arms)

    @property
    def step(self) -> Hashable:
        """Its name among the steps of one fit, if it is such a step."""
        return None

    @property
    def continues(self) -> bool:
        """Whether the fit that gave its sampling weights is an earlier step of its own."""
        return False

    @property
    def reweighted(self) -> list[int]:
        return [arm for arm in range(self.count) if arm != self.kept]

    @property
    def target(self) -> list[int]:
        """The arms whose rows make up the target population."""
        return self.whole(range(self.count) if self.focal is None else [self.focal])

    @property
    def shown(self) -> list[int]:
        """The arms that are rows of the caller's data, and have results."""
        return list(range(self.count))

    @property
    def stratified(self) -> bool:
        return self.strata != (None,)

    @abstractmethod
    def tasks(self, joint: bool) -> list[Task]:
        """`joint` says that the method is one logistic model of both arms."""

    def own_method(self, method: Any) -> tuple[str, Loss, bool] | None:
        """The name, loss and `joint` of the one method that it takes, if it takes only one."""
        return None

    def firm(self, study: Study) -> Array | None:
        """Which features no tolerance or ridge loosens."""
        return None

    def center(self, study: Study, stratum: int, arms: Sequence[int]) -> Array:
        """What the features are centred at."""
        return study.target_mean(stratum, arms)

    def target_intercept(self, study: Study) -> float:
        return 1.0

    def adapt(self, loss: Loss, link: str) -> tuple[Loss, str]:
        """What a loss and a link come to for these weights."""
        return loss, link

    def target_total(self, study: Study, stratum: int | slice, arms: Sequence[int]) -> float:
        return float(study.moments.total[stratum, list(arms)].sum())

    def target_mean(self, study: Study, stratum: int | slice, arms: Sequence[int]) -> Array:
        return study.moments.mean(arms, stratum)

    def target_influence(self, task: Task, rows: Features, gamma: Array, points: Points = ()) -> Array | float:
        """What each of the target's rows adds to N b . gamma, for each unit of its sampling weight."""
        return 0.0 if task.opposed else rows.scores(gamma)

    @property
    def size(self) -> float | None:
        """The number of people behind a target that has no rows, if their sampling error is to count."""
        return None

    def remedies(self, task: Task) -> dict[str, str]:
        """Other estimands that may be feasible where this task is not, by name, with the words that offer them."""
        return {}

    # The balance table

    def variances(self, study: Study) -> list[Array]:
        """Candidates for the square of each term's SD; the first that is not zero is used."""
        moments, binary = study.moments, study.binary
        pooled = np.mean([moments.variance(self.whole([arm]), binary) for arm in self.shown], axis=0)
        own = [] if self.focal is None else [moments.variance(self.target, binary)]
        return [*own, pooled, moments.variance(range(len(self.arms)), binary)]

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """The comparisons, each as (a, b) for a minus b."""
        pairs = [(a, b) for b in self.shown for a in self.shown if a > b and self.focal in (None, a, b)]
        return [(b, a) if b == self.treated else (a, b) for a, b in pairs]

    def mean(self, study: Study, moments: Moments, arm: int) -> Array:
        return moments.mean([arm])

    def variance(self, study: Study, moments: Moments, arm: int) -> Array:
        return moments.variance([arm], study.binary)

    def described(self, study: Study, after: Moments) -> Array:
        """The means of the population that the weights describe."""
        return study.target_mean()

    def tabled(self, study: Study) -> Array:
        """Which terms' differences a reader should see."""
        return np.ones(len(study.names), dtype=bool)

    def table(self, study: Study, after: Moments, usual: pd.DataFrame) -> pd.DataFrame:
        return usual

    # Estimates

    def check_model(self, functional: Array, predictions: Array, learner: Any) -> None:
        """Refuse an outcome model of which the functional makes no sense."""
        return

    def regressor(self, sample: Sample) -> Array:
        """For a dose, the values whose slope is the effect."""
        raise NotImplementedError

    def contrast(self, given: Any) -> Array:
        """A coefficient for each shown arm's mean."""
        arms = [self.arms[arm] for arm in self.shown]
        if given is None and (len(arms) > 2 or self.treated is None):
            advice = either("contrast=(a, b) for a minus b", "--contrast A,B for A minus B")
            raise InputError(f"There are {len(arms)} arms, {listing(map(repr, arms))}. Pass {advice}.")
        if given is None:
            return np.where(np.arange(2) == self.treated, 1.0, -1.0)
        if isinstance(given, tuple | list) and len(given) == 2 and given[0] != given[1]:
            given = {
                tuple(label) if isinstance(label, list) else label: sign
                for label, sign in zip(given, (1, -1), strict=True)
            }
        if not hasattr(given, "items"):
            raise InputError(
                f"{argument('contrast')} must be two different arms (a, b), for a minus b, or map arms to "
                f"coefficients; not {given!r}."
            )
        coefficients = np.zeros(len(arms))
        for label, coefficient in given.items():
            if not isinstance(coefficient, numbers.Real) or not np.isfinite(float(coefficient)):
                raise InputError(f"The contrast's coefficient of {label!r} must be a number, not {coefficient!r}.")
            coefficients[arm_place(arms, label, "arm in contrast")] = coefficient
        if not coefficients.any():
            raise InputError(f"{argument('contrast')} needs a coefficient that is not 0.")
        return coefficients

    @property
    def heading(self) -> str:
        """What comes before the outcome's name in an estimate's label."""
        return f"{self.name} on"

    @property
    def usual_contrasts(self) -> list[Any]:
        """What a report shows: the treated against each other arm, or each arm against the first."""
        arms = [self.arms[arm] for arm in self.shown]
        if self.treated is None:
            return [(arm, arms[0]) for arm in arms[1:]]
        return [(arms[self.treated], arm) for arm in arms if arm != arms[self.treated]]

    def regression_factors(self, study: Study, sample: Sample) -> Array | float:
        """What multiplies each row's final weight in a regression."""
        return 1.0

    def target_is_fixed(self, asked: bool | None) -> bool | None:
        """Whether the target's own sampling error is left out; None where the question does not arise."""
        if asked is not None:
            raise InputError(f"{argument('fixed_target')} applies only to a calibration.")
        return None

    # Words

    @property
    def title(self) -> str:
        return f"Weights for the {self.name}"

    @property
    def notes(self) -> Sequence[str]:
        """What was made of the caller's target."""
        return ()

    @property
    def doubts(self) -> Sequence[str]:
        """Cautions that every estimate should carry."""
        return ()

    @property
    def purpose(self) -> str:
        """What follows "weighted for"."""
        return f"the {self.name}"

    @property
    def subject(self) -> str:
        """What the weights balance."""
        return "the groups"

    @property
    def explanation(self) -> str:
        """What the table's differences mean."""
        furthest = " It is given for the pair furthest apart." if len(self.shown) > 2 else ""
        meaning = "The standardised mean difference (SMD) is the gap between two groups' means, in standard deviations."
        return meaning + furthest

    @property
    def caveat(self) -> str:
        return (
            f"The {self.name} is the average effect of the treatment among {self.population}. It is causal only if the "
            "covariates above include everything that affects both the treatment and the outcome, which no weights "
            "can show."
        )

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments that it came from, for a report."""
        return {"treated": None if self.treated is None else repr(self.arms[self.treated]), "estimand": self.name}

    def label(self, arm: int) -> Hashable:
        """The arm in the index of a result."""
        return self.arms[arm]

    def word(self, arm: int) -> str:
        """The arm in column names and legends."""
        if len(self.shown) == 2 and self.treated is not None:
            return "treated" if arm == self.treated else "control"
        return frames.label_text(self.arms[arm])

    def phrase(self, arms: Sequence[int], stratum: int | None = None) -> str:
        """The arms as a message would name them."""
        words = "the arms" if len(arms) > 1 else self._phrase(arms[0])
        return f"{words} in the stratum {self.strata[stratum]!r}" if self.stratified and stratum is not None else words

    def describe(self, task: Task, stratum: int) -> str:
        """What the task balances with what."""
        subject = self.phrase(list(task.signs), stratum)
        if task.opposed:
            return f"{subject} with each other"
        whole = "the whole stratum" if self.stratified else "the whole sample"
        return f"{subject} to {whole if self.focal is None else self.phrase([self.focal])}"

    def state(self) -> dict[str, Any]:
        """The fields that a caller sets, as plain data."""
        return {each.name: getattr(self, each.name) for each in fields(self) if each.repr}

    def _phrase(self, arm: int) -> str:
        two = len(self.shown) == 2 and self.treated is not None
        return f"the {self.word(arm)} arm ({self.arms[arm]!r})" if two else f"the arm {self.arms[arm]!r}"

    def _which_is_treated(self, what: str) -> InputError:
        levels = listing(map(repr, self.arms))
        return InputError(f"The {what} has the levels {levels}. Say which is treated, with {option('treated')}.")


def only_positional_fields(kind: T) -> T:
    """For a public estimand: its signature leaves out the fields that binding it to data fills in."""
    found = inspect.signature(kind)
    own = [each for each in found.parameters.values() if each.kind != each.KEYWORD_ONLY]
    kind.__signature__ = found.replace(parameters=own)  # type: ignore[attr-defined]
    return kind


def arm_place(arms: Sequence[Any], label: Hashable, what: str) -> int:
    if not isinstance(label, Hashable) or label not in arms:
        raise unknown(what, label, arms)
    return list(arms).index(label)
