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
    dataset, asked, used = summary.fitted.dataset, summary.fitted.asked, summary.fitted.weighting.recipe
    covariates = dataset.covariates
    found = {
        "treatment": _column(dataset.roles.get("treatment")),
        "covariates": covariates if isinstance(covariates, str) else ", ".join(map(str, covariates)),
        **summary.fitted.estimand.settings,
        "method": asked.name,
        "neighbors": asked.neighbors,
        "model": used.model and repr(used.given_model),
        "tolerance": _tuned(asked.tolerance, used.tolerance) if used.convex else None,
        "ridge": _tuned(asked.ridge, used.ridge) if asked.ridge else None,
        "bounds": asked.bounds,
        "constraints": asked.constraints and f"{len(asked.constraints.constraints)}, given as a function",
        **{name: _column(given) for name, given in dataset.roles.items()},
        "missing": dataset.missing,
        "solver": asked.solver,
        "seed": asked.seed,
    }
    return {name: str(value) for name, value in found.items() if value is not None}


def _column(argument: Any) -> Any:
    return argument if argument is None or is_name(argument) else "given as values"


def _tuned(asked: object, used: object) -> str:
    return f"{asked}, which chose {used}" if isinstance(asked, str) else str(used)
