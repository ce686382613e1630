"""What plots, pages and comparisons need of a fit."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any, Protocol

import pandas as pd

from balancing.diagnostics.verification import Verification
from balancing.inference.result import Effect
from balancing.report.summary import Summary
from balancing.theory.certificate import Certificate


class Fitted(Protocol):
    """A `Fit`, which lives on the floor above."""

    @property
    def _summary(self) -> Summary: ...

    @property
    def certificate(self) -> Certificate | None: ...

    @property
    def shadow_prices(self) -> pd.Series | None: ...

    def table(self) -> pd.DataFrame: ...

    def verify(self, solver: str = ...) -> Verification: ...

    def frontier(self, tolerances: Iterable[float] | None = ...) -> pd.DataFrame: ...

    def effect(self, outcome: Any, *, contrast: Sequence[Hashable] | None = ...) -> Effect: ...

    def mean(self, outcome: Any) -> Effect: ...


def effects(fit: Fitted, outcome: Any) -> list[Effect]:
    """The calibrated mean, or the effect: among several arms, the treated against each, or each against the first."""
    groups = fit._summary.balance.study.groups
    if groups.calibrates:
        return [fit.mean(outcome)]
    if groups.treated is None:
        return [fit.effect(outcome, contrast=(arm, groups.arms[0])) for arm in groups.arms[1:]]
    treated = groups.arms[groups.treated]
    return [fit.effect(outcome, contrast=(treated, arm)) for arm in groups.arms if arm != treated]
