"""Several fits in one table."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from balancing.diagnostics.fragility import costs
from balancing.errors import InputError
from balancing.report.fitted import Fitted


def comparison(fits: Mapping[Any, Fitted], outcome: Any, contrast: Sequence[Hashable] | None) -> pd.DataFrame:
    rows = []
    for name, fit in fits.items():
        try:
            rows.append(_weights(fit) | ({} if outcome is None else _effect(fit, outcome, contrast)))
        except InputError as error:
            raise InputError(f"In the fit {name!r}: {error}") from error
    table = pd.DataFrame(rows, index=pd.Index(list(fits), name="fit", tupleize_cols=False))
    # Fits may have different arms, whose columns belong together.
    by_arm = [column for column in table if column.startswith("ess_")]
    others = [column for column in table if column not in by_arm]
    place = others.index("ess") + 1
    return table[others[:place] + by_arm + others[place:]]


def _weights(fit: Fitted) -> dict[str, Any]:
    summary, certificate = fit._summary, fit.certificate
    balance, smds = summary.balance, summary.smds["SMD after"].abs()
    return {
        "method": summary.asked.name,
        "estimand": balance.study.groups.estimand,
        "max_smd": smds.max(),
        "mean_smd": smds.mean(),
        **costs(balance, summary.extremes),
        "gap": np.nan if certificate is None else certificate.gap,
    }


def _effect(fit: Fitted, outcome: Any, contrast: Sequence[Hashable] | None) -> dict[str, float]:
    calibrates = fit._summary.balance.study.groups.calibrates
    if calibrates and contrast is not None:
        raise InputError("contrast does not apply to a calibration.")
    effect = fit.mean(outcome) if calibrates else fit.effect(outcome, contrast=contrast)
    low, high = effect.interval
    return {"estimate": effect.estimate, "std_error": effect.std_error, "low": low, "high": high}
