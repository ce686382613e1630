"""Results as a user of the command should read them: with flags for arguments, and the file's labels for codes."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

from balancing.cli.records import spelled
from balancing.inference.result import Effect
from balancing.inference.sensitivity import Sensitivity
from balancing.inference.subgroups import Effects
from balancing.inference.survival import Survival
from balancing.report.summary import Summary
from balancing.wording import Message


class CommandSummary(Summary):
    @cached_property
    def cautions(self) -> list[str]:
        return spelled(super().cautions)

    @property
    def notes(self) -> list[str]:
        return spelled(super().notes)

    @property
    def proof(self) -> str:
        return Message(super().proof).in_command()


def for_command(result: Any, words: Mapping[Any, str], treated: Any = None) -> Any:
    """`words` has the label of each arm's code. `treated` is for arms of which the library knows no treated one."""
    if isinstance(result, Effects):
        return replace(result, effects={level: for_command(each, words, treated) for level, each in result.items()})
    cautions = tuple(spelled(result.cautions))
    if isinstance(result, Survival | Sensitivity):
        result.cautions = cautions  # a copy would be worked out again
        return result
    if not isinstance(result, Effect):
        return replace(result, cautions=cautions)
    arm = result.treated if treated is None else treated
    return replace(
        result,
        cautions=cautions,
        treated=words.get(arm, arm),
        means=result.means if result.means is None or not words else result.means.rename(index=words),
        corrected=result.corrected and for_command(result.corrected, words, treated),
        assumption=result.assumption and Message(result.assumption).in_command(),
    )
