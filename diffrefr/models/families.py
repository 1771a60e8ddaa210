"""The model families by name. Each is imported on first use, so listing them needs no JAX."""

import pkgutil
from typing import TYPE_CHECKING

from diffrefr.errors import InputError

if TYPE_CHECKING:
    from diffrefr.models.base import Model
    from diffrefr.models.family import Family

# Where the `Family` of each is defined. A new family needs a line here, and nothing else.
FAMILIES = {
    "layered": "diffrefr.models.layered.family:LAYERED",
    "grid": "diffrefr.models.grid.family:GRID",
    "blocky": "diffrefr.models.blocky.family:BLOCKY",
    "interfaces": "diffrefr.models.interfaces.family:INTERFACES",
}
# The model that stands for a choice among the families, and those that it chooses from: a smooth
# one, one with sharp boundaries, and the fast one for where those would take too long.
AUTO = "auto"
SMOOTH, SHARP, SIMPLE = "grid", "interfaces", "layered"


def family_named(name: str) -> "Family":
    if name == AUTO:
        raise InputError(
            f"this needs one kind of model, not auto; choose from {', '.join(FAMILIES)}"
        )
    if name not in FAMILIES:
        raise InputError(f"unknown model '{name}'; choose from {', '.join(FAMILIES)}")
    return pkgutil.resolve_name(FAMILIES[name])


def family_of(model: "Model") -> "Family":
    """The family of a model, whatever wraps it."""
    for family in map(family_named, FAMILIES):
        if isinstance(model.earth, family.model_class):
            return family
    *others, last = FAMILIES
    kind = type(model.earth).__name__
    raise InputError(f"this needs a {', '.join(others)} or {last} model, not a {kind}")


def is_family_model(model: "Model") -> bool:
    """Whether a model is of a family's own class, and not a user's subclass or wrapper."""
    return any(type(model) is family_named(name).model_class for name in FAMILIES)
