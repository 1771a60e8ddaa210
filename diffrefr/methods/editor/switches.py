"""The keys that change what is done to the records before they are shown and picked."""

from dataclasses import replace
from typing import Any

from diffrefr.methods.editor.view import Shown
from diffrefr.traces.picking.preprocessing import AUTO, MAINS, Preparer, Preprocessing

_TOGGLES = {"b": "mute_bursts", "w": "mute_air", "k": "stack"}
ON_A_CHANNEL = {"x": "dead", "p": "reverse"}
KEYS = ("f", "n", *_TOGGLES, *ON_A_CHANNEL)
_BANDS = ((1 / 5, 5), (1 / 2, 2.5))  # times the frequency of the first arrivals


def switched(prepare: Preparer, key: str, channel: int) -> Preprocessing:
    options, change = prepare.options, dict[str, Any]()
    if name := _TOGGLES.get(key):
        change[name] = not getattr(options, name)
    elif name := ON_A_CHANNEL.get(key):
        change[name] = sorted({channel}.symmetric_difference(getattr(options, name)))
    elif key == "n":
        change["notch"] = _next([None, AUTO, *MAINS], options.notch)
    else:
        bands = [tuple(round(corner / prepare.period, 1) for corner in band) for band in _BANDS]
        change["band"] = _next([None, *bands], options.band)
    return replace(options, **change)


def described(prepare: Preparer, shown: Shown) -> str:
    """What was done to the gather on the screen, for its title."""
    options, late = prepare.options, prepare.triggers[prepare.records.rows(shown.number)[0]]
    flipped = ", ".join(map(str, options.reverse))
    parts = [
        options.band and "Band: {:g} to {:g} Hz".format(*options.band),
        prepare.humming[shown.rows].any() and f"Notch: {prepare.mains:g} Hz",
        options.mute_bursts and "Bursts muted",
        options.mute_air and "Air wave muted",
        flipped and f"Reversed: {flipped}",
        len(shown.twins) > 1 and f"{len(shown.twins)} blows stacked",
        round(1e3 * late, 2) and f"Trigger: {1e3 * late:+.1f} ms",
    ]
    return "".join(f". {part}" for part in parts if part)


def _next(choices: list[Any], now: Any) -> Any:
    """The choice after ``now``. It wraps around, and starts again if ``now`` is not listed."""
    return choices[(choices.index(now) + 1) % len(choices) if now in choices else 0]
