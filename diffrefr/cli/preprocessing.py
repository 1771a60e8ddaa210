"""The options of pick and edit that preprocess the records before picking."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from diffrefr.cli import options
from diffrefr.errors import InputError

if TYPE_CHECKING:
    from diffrefr.traces.picking.preprocessing import Preprocessing

_AUTO, _OFF = "auto", "off"
_MOST_CHANNELS = 10**6


def _text(metavar: str, text: str) -> Any:
    return Annotated[str | None, Option(metavar=metavar, help=text)]


def _switch(name: str, text: str) -> Any:
    return Annotated[bool | None, Option(name, help=text)]


_FLAGS = {
    "band": _text(
        "LOW,HIGH",
        "Apply a band-pass filter that preserves onset times, with these corner "
        "frequencies in Hz. Default: no filter.",
    ),
    "notch": _text(
        "HZ|off",
        "Subtract power-line hum of this frequency, in Hz. Default: 50 or 60 Hz, on the "
        "traces where hum dominates the noise.",
    ),
    "mute_bursts": _switch(
        "--mute-bursts",
        "Mute spikes and noise bursts whose frequency is far above that of the first arrivals.",
    ),
    "mute_air": _switch("--mute-air", "Mute the air wave."),
    "dead": _text("CHANNELS", "The channels to leave without picks, as in 7,22-24."),
    "reverse": _text("CHANNELS", "The channels whose polarity to reverse, as in 7,22-24."),
    "no_stack": _switch(
        "--no-stack", "Pick repeated shots at one point separately, instead of stacking them first."
    ),
    "triggers": _text(
        "RECORD=MS,...|off",
        "Correct trigger errors by subtracting these times, in ms, from these records, "
        "as in 12=4.5. Default: errors longer than one period are found and corrected.",
    ),
}


def preprocesses(command: options.Command) -> options.Command:
    """Add these options. The command receives them as one object, ``preprocessing``."""
    return options.with_options(command, "preprocessing", _FLAGS, _parsed)


def stored_triggers(table: Path) -> dict[int, float]:
    """Read the trigger correction of each record, in s, from a table that ``pick`` wrote."""
    import pandas as pd

    from diffrefr.traces.picking.picker import TRIGGER_COLUMN

    try:
        rows = pd.read_csv(table, usecols=["record", TRIGGER_COLUMN], dtype=float).dropna()
    except ValueError:  # another program's picks, or none were corrected
        return {}
    return {int(record): ms / 1e3 for record, ms in rows.itertuples(index=False) if ms}


def _parsed(given: dict[str, Any]) -> "Preprocessing":
    from diffrefr.traces.picking.preprocessing import Preprocessing

    notch, band = given["notch"] or _AUTO, given["band"]
    if notch not in (_AUTO, _OFF):
        notch, *more = options.numbers(notch, "--notch", "50")
        if more:
            raise InputError("--notch takes one frequency; its odd harmonics are subtracted too")
    return Preprocessing(
        band=None if band is None else tuple(options.numbers(band, "--band", "10,200")),  # type: ignore[arg-type]
        notch=None if notch == _OFF else notch,
        mute_bursts=bool(given["mute_bursts"]),
        mute_air=bool(given["mute_air"]),
        dead=_channels(given["dead"], "--dead"),
        reverse=_channels(given["reverse"], "--reverse"),
        stack=not given["no_stack"],
        triggers=_triggers(given["triggers"] or _AUTO),
    )


def _channels(text: str | None, option: str) -> list[int]:
    found: list[int] = []
    for word in options.names(text) if text else ():
        first, dash, last = (part.strip() for part in word.partition("-"))
        last = last if dash else first
        if not (
            first.isdecimal() and last.isdecimal() and int(first) <= int(last) < _MOST_CHANNELS
        ):
            raise InputError(f"{option} needs channel numbers such as 7,22-24, not '{text}'")
        found += range(int(first), int(last) + 1)
    return found


def _triggers(text: str) -> dict[int, float] | str:
    if text in (_AUTO, _OFF):
        return _AUTO if text == _AUTO else {}
    pairs = options.mapping(text, "--triggers", "12=4.5")
    try:
        return {int(record): float(ms) / 1e3 for record, ms in pairs.items()}
    except ValueError:
        raise InputError(f"--triggers needs pairs such as 12=4.5, not '{text}'") from None
