"""Whether the formulas of a user's loss belong together."""

import numpy as np

from balancing.theory.losses import Loss

_STEP = 1e-6


def find_flaw(loss: Loss) -> str | None:
    """The first identity that fails at some ordinary scores, if any does."""
    with np.errstate(all="ignore"):
        u = np.linspace(-3, 3, 24) + 0.0123
        u = u[np.isfinite(loss.conjugate(u - 0.1) + loss.conjugate(u + 0.1))]
        w = loss.link(u)
        identities = {
            "link(u) must be the derivative of conjugate(u)": (
                w,
                (loss.conjugate(u + _STEP) - loss.conjugate(u - _STEP)) / (2 * _STEP),
            ),
            "value(w) + conjugate(u) must equal u * w at w = link(u)": (loss.value(w) + loss.conjugate(u), u * w),
            "slope(u) must be the derivative of link(u)": (
                loss.slope(u),
                (loss.link(u + _STEP) - loss.link(u - _STEP)) / (2 * _STEP),
            ),
        }
    return next((rule for rule, sides in identities.items() if not np.allclose(*sides, rtol=1e-4, atol=1e-6)), None)
