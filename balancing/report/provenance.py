"""The settings and versions that reproduce a fit."""

import platform
from importlib import metadata
from typing import Any

from balancing.report.summary import Summary
from balancing.terms.frames import is_name
from balancing.version import __version__

_LIBRARIES = ("cvxpy", "clarabel", "numpy", "scipy", "pandas", "formulaic", "scikit-learn")


def versions() -> dict[str, str]:
    return {"balancing": __version__, "Python": platform.python_version()} | {
        name: metadata.version(name) for name in _LIBRARIES
    }


def settings(summary: Summary) -> dict[str, str]:
    """The arguments that were given, and what tuning made of them."""
    request, asked, used = summary.dataset.request, summary.asked, summary.weighting.recipe
    groups, covariates = summary.balance.study.groups, request.covariates
    if not isinstance(covariates, str):
        covariates = ", ".join(map(str, summary.dataset.terms.columns))
    target = "a sample of rows" if request.figures is None else repr(dict(request.figures))
    found = {
        "treatment": _column(request.treatment),
        "treated": None if groups.treated is None else repr(groups.arms[groups.treated]),
        "target": target if groups.calibrates else None,
        "covariates": covariates,
        "estimand": None if groups.calibrates else groups.estimand,
        "method": asked.name,
        "neighbors": asked.neighbors,
        "model": used.model and repr(used.given_model),
        "tolerance": _tuned(asked.tolerance, used.tolerance) if used.convex else None,
        "ridge": _tuned(asked.ridge, used.ridge) if asked.ridge else None,
        "bounds": asked.bounds,
        "constraints": asked.constraints and f"{len(asked.constraints.constraints)}, given as a function",
        **{
            name: _column(getattr(request, name)) for name in ("sample_weights", "base_weights", "target_weights", "by")
        },
        "total": request.total,
        "missing": request.missing,
        "solver": asked.solver,
        "seed": asked.seed,
    }
    return {name: str(value) for name, value in found.items() if value is not None}


def _column(argument: Any) -> Any:
    return argument if argument is None or is_name(argument) else "given as values"


def _tuned(asked: object, used: object) -> str:
    return f"{asked}, which chose {used}" if isinstance(asked, str) else str(used)
