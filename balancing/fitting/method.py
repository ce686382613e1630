"""The names of methods, losses and links, and which pairs have a dual."""

from dataclasses import dataclass

from balancing.errors import InputError, choice, whole_number
from balancing.pickles import ByFields
from balancing.theory.losses import KL, PU, BinaryKL, Burg, Loss, NonnegativeSquared, Squared, Tailored

LOSSES: dict[str, Loss] = {loss.name: loss for loss in (Squared(), KL(), Tailored(), BinaryKL(), PU(), Burg())}
LINKS = ("canonical", "linear", "exponential", "logistic")

CONVEX_METHODS: dict[str, Loss] = {
    "riesz": Squared(),
    "stable": NonnegativeSquared(),
    "entropy": KL(),
    "tailored": Tailored(),
    "tilting": Tailored(),
    "binary_kl": BinaryKL(),
    "bounded": PU(),
    "empirical_likelihood": Burg(),
}
METHODS = (*CONVEX_METHODS, "logistic", "matching")


@dataclass(frozen=True)
class Method(ByFields):
    """A Bregman loss, minimised over weights of the form link(model).

    `loss` is "squared", "kl", "tailored", "binary_kl", "pu", "burg" or a `Loss`. `link` is "canonical" (the loss's
    own), "linear", "exponential" or "logistic". Only a loss's own link gives balance, a dual and a certificate.
    """

    loss: str | Loss
    link: str = "canonical"

    def __post_init__(self) -> None:
        if not isinstance(self.loss, Loss):
            refuse_class(self.loss, "loss")
            object.__setattr__(self, "loss", choice("loss", self.loss, LOSSES))
        object.__setattr__(self, "link", choice("link", self.link, LINKS))

    @property
    def generator(self) -> Loss:
        return self.loss if isinstance(self.loss, Loss) else LOSSES[self.loss]


@dataclass(frozen=True)
class Matching(ByFields):
    """Match each target row to its nearest `neighbors` in every other arm, with replacement and ties shared equally."""

    neighbors: int = 1

    def __post_init__(self) -> None:
        whole_number("Matching's neighbors", self.neighbors, 1)


def own_link(loss: Loss) -> str:
    """The name of the link under which the loss balances."""
    return {Squared: "linear", KL: "exponential", Tailored: "logistic"}.get(type(loss), "canonical")


def refuse_class(value: object, what: str) -> None:
    if isinstance(value, type):
        raise InputError(f"{what} must be an instance: write {value.__name__}().")
