"""Balancing weights that come with a proof, or with an error that says why and what would work."""

import importlib
from typing import TYPE_CHECKING, Any

from balancing import legacy  # noqa: F401  (it serves the module names in old pickles)
from balancing.version import __version__ as __version__

if TYPE_CHECKING:
    from balancing import datasets
    from balancing.api import balance, balance_over_time, balance_table, calibrate, compare, load, pool, represent
    from balancing.auditing import audit
    from balancing.errors import BalancingError, InfeasibleError, InputError, SolverError
    from balancing.estimands.dose import Dose
    from balancing.estimands.functional import Slope
    from balancing.files.margins import margins
    from balancing.files.reader import read
    from balancing.fit import Fit
    from balancing.fitting.method import Matching, Method
    from balancing.inference.design import SurveyDesign
    from balancing.models.kernel import Kernel
    from balancing.models.network import Network
    from balancing.models.polynomial import Polynomial
    from balancing.models.quantiles import Quantiles
    from balancing.theory.losses import Loss

__all__ = [
    "BalancingError",
    "Dose",
    "Fit",
    "InfeasibleError",
    "InputError",
    "Kernel",
    "Loss",
    "Matching",
    "Method",
    "Network",
    "Polynomial",
    "Quantiles",
    "Slope",
    "SolverError",
    "SurveyDesign",
    "audit",
    "balance",
    "balance_over_time",
    "balance_table",
    "calibrate",
    "compare",
    "datasets",
    "load",
    "margins",
    "pool",
    "read",
    "represent",
]

# Names are loaded when first used, so that the command can print its help without NumPy.
_HOMES = (
    "errors",
    "api",
    "auditing",
    "files.reader",
    "files.margins",
    "fit",
    "inference.design",
    "fitting.method",
    "models.kernel",
    "models.network",
    "models.polynomial",
    "models.quantiles",
    "theory.losses",
)


def __getattr__(name: str) -> Any:
    if name == "datasets":
        return importlib.import_module("balancing.datasets")
    for home in _HOMES if name in __all__ else ():
        if name in vars(module := importlib.import_module(f"balancing.{home}")):
            return globals().setdefault(name, getattr(module, name))
    raise AttributeError(f"module 'balancing' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
