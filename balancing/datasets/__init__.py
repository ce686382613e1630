"""Data to try the package on. CREDITS.md, beside this file, says who made them."""

from balancing.datasets.bundled import lalonde, nhefs, nsw_cps, nsw_dw
from balancing.datasets.simulated import ihdp_simulation, paper_simulation

__all__ = ["ihdp_simulation", "lalonde", "nhefs", "nsw_cps", "nsw_dw", "paper_simulation"]
