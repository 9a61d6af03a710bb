"""A scenario's keys for OFDM."""

from dataclasses import dataclass
from typing import Any

from streamproc.errors import InputError
from streamproc.scenarios.scenario import Scenario

KEYS = "carriers", "prefix", "spacing", "pilots", "feedback_delay"


@dataclass(frozen=True, eq=False)
class Band:
    carriers: int
    stack_length: int | None  # in draws: a carrier of a slot is one
    summary: str

    def described(self) -> dict[str, Any]:
        """All that decides the counts, as `scenarios.description` writes it."""
        return {"carriers": self.carriers}


def split_band(scenario: Scenario) -> tuple[Scenario, Band | None]:
    """What one carrier has in common with a flat link, and the rest. `channel` has been read."""
    if given := [key for key in KEYS if getattr(scenario, key)]:
        raise InputError(f"{given[0]} needs a wideband channel")
    return scenario, None
