"""Reasons not to trust an interval."""

from collections.abc import Hashable, Iterable, Mapping, Sequence

from balancing.errors import InputError, counted, listing
from balancing.fitting.fitted import Fitted
from balancing.inference.options import Plan
from balancing.models.network import Network
from balancing.wording import option

_FEW_UNITS = 10


def few_units(units: Mapping[str, int], clustered: bool) -> list[str]:
    """`units` are the rows, or the clusters, in each arm or subgroup that is compared."""
    for where in (where for where, count in units.items() if clustered and count == 1):
        raise InputError(
            f"One cluster holds all of {where}, so its chance variation cannot be told from the effect, and no "
            "standard error exists. Each arm needs several clusters; merge a subgroup that has only one."
        )
    unit = "cluster" if clustered else "row"
    few = {where: count for where, count in units.items() if count < _FEW_UNITS}
    return [f"With only {counted(count, unit)} in {where}, the interval is rough." for where, count in few.items()]


def lopsided(largest_share: float | None, plan: Plan) -> list[str]:
    """`largest_share` is one unit's in the variance, and None if there is no variance."""
    if largest_share is None:
        return ["The outcome does not vary, beyond what the balanced terms explain."]
    unit = "cluster" if plan.in_clusters else "row"
    return [f"One {unit} makes up {largest_share:.0%} of the variance."] if largest_share > 0.5 else []


def about_the_method(fitted: Fitted, plan: Plan, corrected: bool, widened: bool) -> list[str]:
    """`corrected` says that there is a corrected estimate, and `widened` that the interval takes it in."""
    earlier = any(each.leaves_imbalance for each in fitted.chain[: -len(fitted.steps)])
    found = ["An earlier fit in the chain leaves imbalance, whose bias this interval does not cover."] * earlier
    if plan.estimator == "augmented":
        return found
    if plan.learner is not None and plan.folds is None:
        found.append("Without folds, a flexible learner makes the standard error too small.")
    if widened:
        return found
    if fitted.leaves_imbalance and plan.estimator in ("weighted", "ipw"):
        remedy = f"{option('variance', 'auto')} allows for it." if corrected else "Exact balance would remove it."
        found.append(f"The weights leave imbalance, whose bias this interval does not cover. {remedy}")
    elif plan.learner is not None:
        remedy = f" {option('variance', 'auto')} allows for it." if corrected else ""
        found.append(f"This interval does not cover the learner's own error.{remedy}")
    elif corrected:
        found.append(f"This interval does not allow for the correction. {option('variance', 'auto')} does.")
    recipe = plan.recipe
    fixed = plan.folds is not None or recipe.neighbors is not None or isinstance(recipe.model, Network)
    if fixed and plan.variance == "sandwich" and plan.estimator in ("weighted", "ipw"):
        found.append("The weights count as fixed, so the standard error is only a rough one.")
    return found


def after_baseline(fitted: Fitted, columns: Sequence[Hashable]) -> list[str]:
    """Over time, a covariate that only later steps have may be a consequence of an earlier treatment."""
    first, *later = (step.dataset.terms.columns for step in fitted.steps)
    named = [name for name in columns if name not in first and any(name in each for each in later)]
    words = "came after the first treatment, holding it fixed biases the effects. Use the first step's covariates."
    return [f"If {listing(named)} {words}"] if named else []


def misfit(where: str) -> str:
    return (
        f"The learner misses part of the outcome's shape in {where}, and the correction may leave some of that bias "
        "outside the interval. Try a more flexible learner, or another kind."
    )


def curved(bias: Mapping[str, float], number: str, std_errors: float) -> str:
    """`bias` is by the formula of each term that was not balanced, and `number` is its total as it should be shown."""
    total = sum(bias.values())
    terms = {name: each for name, each in bias.items() if each / total > 0.05}
    return (
        f"The outcome is curved in ways that the weights do not balance, which moves the estimate by about {number} "
        f"({abs(std_errors):.1f} standard errors). {_add(terms or bias)}."
    )


def straightened(bias: Mapping[str, float]) -> str:
    """Curves whose imbalances happen to cancel under the weights need not do so under a large correction."""
    return f"The outcome is curved, so a large correction along straight lines may fall short. {_add(bias)}."


def more_curved(bias: Mapping[str, float]) -> str:
    return (
        "The outcome is curved in more ways than a few terms can follow, so imbalance in them may bias the estimate. "
        f"{_add(bias)}, or transform those that are skewed."
    )


def _add(bias: Mapping[str, float]) -> str:
    terms = listing(sorted(bias, key=lambda name: -abs(bias[name])), most=6)
    return f"Add {terms} to the covariates, written as a formula"


def strayed(number: str, std_errors: float) -> str:
    return (
        "The arms match each other but not the whole sample, and the effect varies with the covariates, which moves "
        f"the estimate by about {number} ({abs(std_errors):.1f} standard errors). Use {option('method', 'tilting')} "
        f"or {option('estimator', 'augmented')}."
    )


def unknown_spread(names: Iterable[str], number: str) -> str:
    return (
        f"The outcome is curved in {listing(names, most=6)}, whose spread the target does not give. An SD that is a "
        f"tenth off would move the estimate by about {number}. Add the SD to the target, if it is known."
    )
