"""The results' part of the JSON."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from balancing.cli.answers import Answers, TimeToEvent
from balancing.cli.records import fields
from balancing.inference.regression import Regression
from balancing.inference.result import Effect
from balancing.inference.sensitivity import Sensitivity
from balancing.inference.slopes import Curve
from balancing.inference.subgroups import Effects

_OF_AN_EFFECT = "label estimate std_error interval level p_value estimator variance cautions df scale assumption"


def answer_records(answers: Answers) -> dict[str, Any]:
    """A key for each kind of result that was asked for."""
    found: dict[str, Any] = {}
    if answers.effects:
        effects = [each for name, result in answers.effects.items() for each in _of_outcome(name, result)]
        found |= {"effect": effects[-1], "effects": effects}
    if answers.subgroups:
        found["subgroups"] = [_subgroups(name, result) for name, result in answers.subgroups.items()]
    if answers.curves:
        found["curves"] = list(map(_curve, answers.curves.values()))
    if answers.sensitivities:
        found["sensitivity"] = [{"outcome": name} | _sensitivity(each) for name, each in answers.sensitivities.items()]
    if answers.survival is not None:
        found["survival"] = _survival(answers.survival, answers.arms.words)
    if answers.regression is not None:
        found["regression"] = _regression(answers.regression)
    if answers.versus is not None:
        found["versus"] = _effect(answers.versus)
    return found


def level(label: Any) -> Any:
    """A code is 2, not 2.0."""
    return int(label) if isinstance(label, float) and label.is_integer() else label


def _effect(effect: Effect) -> dict[str, Any]:
    return fields(effect, *_OF_AN_EFFECT.split()) | {
        "treated": level(effect.treated),
        "means": None if effect.means is None else _means(effect.means),
        "corrected": effect.corrected and _effect(effect.corrected),
    }


def _means(means: pd.DataFrame) -> list[dict[Any, Any]]:
    return [{"arm": level(arm)} | row for arm, row in zip(means.index, means.to_dict("records"), strict=True)]


def _of_outcome(name: str, result: Effect | Effects) -> list[dict[str, Any]]:
    if isinstance(result, Effect):
        return [{"outcome": name} | _effect(result)]
    return [{"outcome": name, "category": level(label)} | _effect(each) for label, each in result.items()]


def _subgroups(name: str, result: Effects) -> dict[str, Any]:
    effects = []
    for label, each in result.items():
        labels = label if isinstance(label, tuple) else (label,)
        effects.append(dict(zip(("subgroup", "category"), map(level, labels), strict=False)) | _effect(each))
    test = fields(result.test, "statistic", "df", "p_value")
    return {"outcome": name, "by": result.names[0], "effects": effects, "test": test, "cautions": result.cautions}


def _sensitivity(result: Sensitivity) -> dict[str, Any]:
    names = "label factor bounds interval level null breakdown interval_breakdown cautions"
    return fields(result, *names.split()) | {
        "certificate": fields(result.certificate, "primal", "dual", "gap", "imbalance", "ok"),
        "benchmarks": _rows(result.benchmarks),
    }


def _curve(result: Curve) -> dict[str, Any]:
    points = _rows(result.table.rename_axis("dose"))
    return fields(result, "outcome", "label", "level", "variance", "cautions") | {"points": points}


def _survival(result: TimeToEvent, words: Mapping[Any, str]) -> dict[str, Any]:
    curves = result.curves.curves.to_dict("records")
    return {
        **fields(result, "time", "event"),
        **fields(result.curves, "label", "level", "cautions"),
        "hazard_ratio": result.hazard_ratio and _effect(result.hazard_ratio),
        "at": [{"time": time} | _effect(each) for time, each in result.at.items()],
        "rmst": [{"time": time} | _effect(each) for time, each in result.rmst.items()],
        "curves": [row | {"arm": level(words.get(row["arm"], row["arm"]))} for row in curves],
    }


def _regression(result: Regression) -> dict[str, Any]:
    return fields(result, "label", "family", "level", "variance", "cautions") | {
        "df": np.min(result.df),
        "treated": level(result.treated),
        "coefficients": _rows(result.table),
        "covariance": result.covariance.to_numpy().tolist(),
    }


def _rows(frame: pd.DataFrame) -> list[dict[Any, Any]]:
    return frame.reset_index().to_dict("records")
