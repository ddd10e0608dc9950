"""The warnings for an argument that has no effect. They follow the command's, for its flags."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from . import _core
from ._model import Model
from ._notices import warn

NO_CONSTRAINTS = "as the model has no constraints"
# The library's setting behind each option.
_SETTINGS = {
    "horizon": "horizon",
    "metric": "metric",
    "strict": "strict",
    "soft": "soft",
    **dict.fromkeys(["backend", "tolerance", "max_iterations", "time_limit"], "solver"),
}


def no_effect(argument: str, why: str) -> None:
    warn(f"{argument} has no effect {why}")


@dataclass(frozen=True)
class Chosen:
    """An estimator that a call will run.

    named: how the caller chose it. smooths: whether any rows are smoothed.
    has_sets: whether it may get constraints that are not the model's.
    """

    model: Model
    method: str
    named: str
    smooths: bool
    has_sets: bool

    def _uses(self, setting: str) -> bool:
        """The lag of a constrained estimator is smoothed with memhe's solver."""
        as_memhe = self.smooths and self.method in _core.USERS["strict"] and setting != "horizon"
        return any(it in _core.USERS[setting] for it in [self.method, *["memhe"] * as_memhe])

    def _reasons(self, option: str, options: Mapping[str, Any]) -> Iterator[str]:
        """Why an option that was given has no effect, if it has none."""
        setting, core = _SETTINGS[option], self.model._inner
        bounds_noise = core.bounds_noise() and self._uses("noise_bounds") and setting != "metric"
        is_bounded = self.has_sets or core.has_constraints() or bounds_noise
        is_native = options.get("backend", "native") == "native"
        is_soft = (options.get("soft") or self.model.defaults.get("soft")) is not None
        if not self._uses(setting):
            yield f"with {self.named}; it is for {', '.join(_core.USERS[setting])}"
        elif option in ("tolerance", "max_iterations", "time_limit") and is_native:
            if option == "tolerance" or not self._uses("budget"):
                yield f"on the native backend with {self.named}; see backend"
            elif not is_bounded:
                yield NO_CONSTRAINTS
        elif not is_bounded and setting not in ("horizon", "solver"):
            yield NO_CONSTRAINTS
        elif option == "strict" and is_soft and self.method in _core.USERS["soft"]:
            yield "with soft, which makes every window feasible"

    def _reasons_against_iterations(self) -> Iterator[str]:
        transition, observation = self.model._inner.curved_halves()
        if not (transition or observation):
            yield "as the model is linear"
        elif self.smooths or self.method == "memhe":
            return
        elif not self._uses("iterations"):
            yield f"with {self.named}; it is for {', '.join(_core.USERS['iterations'])}"
        elif not observation:
            yield f"with {self.named}, as the observation is linear"

    def check(self, options: Mapping[str, Any]) -> None:
        """Warns of each of these options that does nothing. One that asks for nothing is let be."""
        for option, value in options.items():
            if value is None or value is False or (option == "backend" and value == "native"):
                continue
            if option == "iterations":
                reasons = self._reasons_against_iterations()
            else:
                reasons = self._reasons(option, options) if option in _SETTINGS else iter(())
            for why in reasons:
                no_effect(option, why)

    def check_noise_bounds(self) -> None:
        if self.model._inner.bounds_noise() and not self._uses("noise_bounds"):
            users = ", ".join(_core.USERS["noise_bounds"])
            warn(
                f"{self.named} ignores the model's bounds on the noise; {users} and smooth use them"
            )

    def check_sets(self, argument: str) -> None:
        """For constraints that were given to this call."""
        if not self._uses("strict"):
            no_effect(argument, f"on the estimates with {self.named}, which ignores constraints")
