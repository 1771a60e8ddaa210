"""The names that tables give their columns."""

import re
from typing import NamedTuple

ENDS = {
    "source": ("source", "shot", "shotpoint", "src", "sou", "sp", "s"),
    "receiver": ("receiver", "geophone", "group", "rec", "rcv", "recv", "geo", "r", "g"),
    "station": ("",),  # in a table of stations
}
_KEYS = {
    "id": ("id", "name", "number", "num", "no", "nr", ""),
    "point": ("point", "station", "stn", "stationid", "stationnumber", "pointnumber"),
    "line": ("line", "linenumber", "linename"),
    "index": ("index", "pointindex"),
}
_LENGTHS = {
    "x": ("x", "easting", "east", "xcoord", "position", "pos", "location"),
    "y": ("y", "northing", "north", "ycoord"),
    "elevation": ("elevation", "elev", "z", "height", "altitude", "surfaceelevation"),
    "depth": ("depth", "holedepth"),
    "water_depth": ("waterdepth",),
}
_DEGREES = ("lon", "long", "longitude", "lat", "latitude", "londeg", "latdeg")
_TIMES = {
    "time": (
        *("time", "t", "traveltime", "tt", "pick", "picktime", "arrivaltime", "firstarrival"),
        *("firstbreak", "firstbreaktime", "fb", "fbtime", "fbpick"),
    ),
    "error": ("error", "err", "uncertainty", "sigma", "pickerror"),
    "uphole": ("uphole", "upholetime", "sourceuphole", "shotuphole"),
}
_OTHERS = {
    "record": ("record", "ffid", "fieldrecord", "fieldrecordnumber", "fldr", "ffn", "file"),
    "channel": ("channel", "chan", "ch", "channelnumber", "tracf", "trace", "tracenumber"),
    "valid": ("valid",),
    "map_scalar": ("scalco",),
    "level_scalar": ("scalel",),
    "kind": ("kind", "type"),
}
_TIME_UNITS = {
    **dict.fromkeys(("ms", "msec", "milliseconds"), "ms"),
    **dict.fromkeys(("s", "sec", "seconds"), "s"),
    **dict.fromkeys(("us", "µs", "μs", "usec"), "us"),
}
_LENGTH_UNITS = {
    **dict.fromkeys(("m", "metre", "meter", "metres", "meters", "masl", "mamsl"), "m"),
    **dict.fromkeys(("ft", "feet", "foot"), "ft"),
    **dict.fromkeys(("usft", "ftus", "surveyfeet", "ussurveyfeet", "ussurveyfoot"), "us-ft"),
    "km": "km",
    "cm": "cm",
}
UNITS = _TIME_UNITS | _LENGTH_UNITS


class Column(NamedTuple):
    role: str
    unit: str | None = None
    rank: int = 0  # of two columns for one role, the lower rank is the more explicit name


def plain(title: str) -> str:
    """A title in lower case and without punctuation."""
    return re.sub(r"[\W_]", "", title.lower())


def column_named(title: str) -> Column | None:
    return _NAMES.get(plain(title))


def unit_in(title: str, role: str) -> str | None:
    """The unit that ends a title, as in ``Depth (ft)`` or ``x/m``, if it suits the role."""
    units = _TIME_UNITS if role in _TIMES else _LENGTH_UNITS
    endings = re.findall(r"[(\[]([^)\]]*)[)\]]\s*$", title) or [
        title,
        re.split(r"[\W_]", title)[-1],
    ]
    return next((units[plain(ending)] for ending in endings if plain(ending) in units), None)


def _known_names() -> dict[str, Column]:
    names = {}
    for end, prefixes in ENDS.items():
        for prefix in prefixes:
            for key, words in _KEYS.items():
                for rank, word in enumerate(words):
                    names[prefix + word] = Column(f"{end}_{key}", None, rank)
            for quantity, words in _LENGTHS.items():
                for word in words:
                    vague = int(word in ("position", "pos", "location"))
                    for name in (word + prefix, prefix + word):
                        names[name] = Column(f"{end}_{quantity}", None, vague)
                        for tag, unit in _LENGTH_UNITS.items():
                            names[name + tag] = Column(f"{end}_{quantity}", unit, vague)
            names.update({prefix + word: Column("degrees") for word in _DEGREES})
    for role, words in _TIMES.items():
        for word in words:
            names[word] = Column(role, None, 2 if word == "pick" else 1)
            names.update({word + tag: Column(role, unit) for tag, unit in _TIME_UNITS.items()})
    for role, words in _OTHERS.items():
        names.update({word: Column(role, None, rank) for rank, word in enumerate(words)})
    del names[""]
    return names


_NAMES = _known_names()
