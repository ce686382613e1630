"""Data to try the package on. CREDITS.md, beside this file, says who made them."""

from balancing.datasets.bundled import lalonde, nsw_cps, nsw_dw

__all__ = ["lalonde", "nsw_cps", "nsw_dw"]
