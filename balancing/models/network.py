"""The settings of a neural network for the weights."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

from balancing.errors import InputError, finite_number, whole_number
from balancing.pickles import ByFields


@dataclass(frozen=True)
class Network(ByFields):
    """A perceptron with ELU layers of the sizes in `hidden`, trained by Adam on standardised terms.

    The share `validation` of the rows is held out. Training stops once their risk has not fallen for `patience`
    epochs, and the best network is kept. It needs the extra `neural`.
    """

    hidden: int | Sequence[int] = (100,)
    _: KW_ONLY
    epochs: int = 200
    batch_size: int = 256
    learning_rate: float = 3e-3
    patience: int = 15
    validation: float = 0.2

    def __post_init__(self) -> None:
        for size in self.sizes:
            whole_number("Each of Network's hidden sizes", size, 1)
        for name in ("epochs", "batch_size", "patience"):
            whole_number(f"Network's {name}", getattr(self, name), 1)
        finite_number("Network's learning_rate", self.learning_rate, positive=True)
        if finite_number("Network's validation", self.validation, positive=True) > 0.5:
            raise InputError(f"Network's validation must be at most 0.5, not {self.validation!r}.")

    @property
    def sizes(self) -> tuple[int, ...]:
        return tuple(self.hidden) if isinstance(self.hidden, Sequence) else (self.hidden,)
