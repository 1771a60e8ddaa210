"""The options that override or complete the headers of shot records."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from diffrefr.errors import InputError
from diffrefr.io.reading import Reading

Fields = dict[str, np.ndarray]
"""The headers of some traces, in metres and seconds. ``live`` is false for a dead or auxiliary
trace, ``delay`` is the time of the first sample, ``applied`` the static that the samples have had,
and ``lag`` the sum of SEG-Y's lag times. ``receiver_elevation`` is the receiver's own, and not that
of the surface. ``source_id`` and ``receiver_id`` may be absent."""

PLACES = (
    *("source_x", "source_y", "source_elevation", "source_depth"),
    *("receiver_x", "receiver_y", "receiver_elevation"),
)
WATER_DEPTHS = ("source_water_depth", "receiver_water_depth")
ORDER, NONE = "order", "none"


@dataclass(frozen=True)
class RecordReading:
    """The options of :func:`diffrefr.read_records`. ``reading`` has those on geometry."""

    headers: Mapping[str, str | int] = field(default_factory=dict)
    delay: float | None = None
    reading: Reading = field(default_factory=Reading)

    def __post_init__(self) -> None:
        if self.delay is not None and not (math.isfinite(self.delay) and abs(self.delay) < 60):
            raise InputError(f"the delay must be within a minute of the shot, not {self.delay:g} s")

    def mapped(self, known: Mapping[str, str], kind: str) -> dict[str, str]:
        """Where each field of a format is. One that is mapped to ``none`` is left out."""
        if unknown := [name for name in self.headers if name not in known]:
            raise InputError(
                f"--headers: {kind} has no field '{unknown[0]}'; choose from {', '.join(known)}"
            )
        places = dict(known) | {name: str(place) for name, place in self.headers.items()}
        if self.by_order("record"):  # the old numbers still say where each record ends
            places["record"] = known["record"]
        return {name: place for name, place in places.items() if place.lower() not in (NONE, ORDER)}

    def by_order(self, name: str) -> bool:
        return str(self.headers.get(name)).lower() == ORDER


def padded_note(name: str, lengths: np.ndarray) -> str:
    return (
        f"The traces of {name} have {lengths.min()} to {lengths.max()} samples, and the shorter "
        "ones were padded with zeros."
    )
