"""Balancing weights that come with a proof, or with an error that says why and what would work."""

from balancing import datasets
from balancing.api import balance, balance_table, calibrate, compare, load
from balancing.errors import BalancingError, InfeasibleError, InputError, SolverError
from balancing.files.reader import read
from balancing.fit import Fit
from balancing.fitting.method import Matching, Method
from balancing.models.kernel import Kernel
from balancing.models.network import Network
from balancing.models.polynomial import Polynomial
from balancing.models.quantiles import Quantiles
from balancing.theory.losses import Loss
from balancing.version import __version__ as __version__

__all__ = [
    "BalancingError",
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
    "SolverError",
    "balance",
    "balance_table",
    "calibrate",
    "compare",
    "datasets",
    "load",
    "read",
]
