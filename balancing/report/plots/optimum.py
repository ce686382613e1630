"""Pictures of the optimum: that both programmes reach it, and what its balance costs."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from balancing.diagnostics.verification import Verification
from balancing.errors import InputError
from balancing.report.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_VECTOR_POINTS = 1_000


def duality(ax: Axes, verification: Verification) -> Axes:
    primal, dual = (side.weights.dropna().to_numpy() for side in (verification.primal, verification.dual))
    ends = [min(primal.min(), dual.min()), max(primal.max(), dual.max())]
    crowded = len(primal) > _MOST_VECTOR_POINTS
    points = ax.scatter(dual, primal, s=18, facecolors="none", edgecolors=style.colour(0), lw=0.8, rasterized=crowded)
    (line,) = ax.plot(ends, ends, color=style.GREY, linewidth=0.8, zorder=0.9)
    figures = f"Duality gap {verification.gap:.1e}\nWeight difference {verification.weight_difference:.1e}"
    ax.text(0.03, 0.97, figures, transform=ax.transAxes, va="top", fontsize=9, linespacing=1.4, **style.LITERAL)
    style.name_axes(ax, "Weight from the dual (balancing)", "Weight from the primal (risk)")
    style.legend(ax, [(points, "One row"), (line, "Equality")])
    return ax


def prices(ax: Axes, by_term: pd.Series, most: int = style.MOST_ROWS) -> Axes:
    shown = by_term.nlargest(most)
    ax.barh(np.arange(len(shown)), shown.to_numpy(), height=0.65, color=style.colour(0))
    ax.grid(axis="x", color=style.FAINT, linewidth=0.6)
    ax.set_xlim(left=0)
    style.name_axes(ax, "Shadow price")
    style.name_rows(ax, shown.index.tolist(), len(by_term))
    return ax


def feasible_part(path: pd.DataFrame) -> pd.DataFrame:
    if not path["feasible"].any():
        raise InputError("None of these tolerances is feasible, so there is no frontier to draw. Try larger ones.")
    return path[path["feasible"]].sort_values("tolerance")


def frontier(ax: Axes, path: pd.DataFrame, max_smd: float, ess: float, measure: str) -> Axes:
    (line,) = ax.plot(path["max_smd"], path["ess"], color=style.colour(0), marker="o", markersize=3.5, linewidth=1.3)
    (own,) = ax.plot([max_smd], [ess], linestyle="none", marker="D", markersize=7, color=style.colour(1))
    ax.grid(color=style.FAINT, linewidth=0.6)
    style.name_axes(ax, f"Largest absolute {measure}", "ESS of the reweighted rows")
    style.legend(ax, [(line, "Other tolerances"), (own, "This fit")])
    return ax
