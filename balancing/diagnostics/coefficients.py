"""beta and the shadow prices, labelled."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from balancing.estimands.estimand import Estimand
from balancing.fitting.convex import convex_parts
from balancing.fitting.problems import tolerance_share
from balancing.fitting.weighting import Weighting

INTERCEPT = "(Intercept)"


def coefficient_frame(weighting: Weighting, betas: Sequence[np.ndarray] | None = None) -> pd.DataFrame | None:
    """A column for each problem, labelled by its arm; `betas` stand in for the fit's own."""
    estimand = weighting.features.estimand
    own = [
        (_label(estimand, part.stratum, arms), beta) for part in weighting.parts for arms, beta in part.coefficients()
    ]
    if not own:
        return None
    labels = [label for label, _ in own]
    columns = (
        pd.MultiIndex.from_tuples(labels, names=["stratum", "arm"])
        if estimand.stratified
        else pd.Index(labels, name="arm")
    )
    values = np.column_stack(betas or [beta for _, beta in own])
    return pd.DataFrame(values, index=pd.Index([INTERCEPT, *weighting.features.names], name="term"), columns=columns)


def shadow_prices(weighting: Weighting) -> pd.Series | None:
    """How fast the optimal dispersion falls as each term's tolerance grows."""
    parts = convex_parts(weighting)
    if not parts:
        return None
    prices = sum(part.problem.share * np.abs(part.beta[1:]) for part in parts)
    share = tolerance_share(weighting.features, weighting.recipe)
    return pd.Series(share * prices, index=pd.Index(weighting.features.names, name="term"), name="shadow_price")


def _label(estimand: Estimand, stratum: int, arms: tuple[int, ...]) -> Hashable:
    label = "both" if len(arms) > 1 else estimand.label(arms[0])
    return (estimand.strata[stratum], label) if estimand.stratified else label
