"""The kinds of model that the package can start, picture and store. Nothing above names one."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from diffrefr.errors import InputError
from diffrefr.models.base import Model
from diffrefr.models.blocky import description as blocky
from diffrefr.models.blocky.model import BlockyModel
from diffrefr.models.blocky.start import starting_blocks
from diffrefr.models.grid import description as grid
from diffrefr.models.grid.model import GridModel
from diffrefr.models.grid.reweighting import reweighted as in_grid
from diffrefr.models.grid.start import starting_grid
from diffrefr.models.jacobian import Jacobian
from diffrefr.models.layered import description as layered
from diffrefr.models.layered.model import LayeredModel
from diffrefr.models.layered.reweighting import reweighted as in_layers
from diffrefr.models.layered.start import starting_model
from diffrefr.models.netcdf_layout import NetCDFLayout
from diffrefr.models.sampling import SampledModel
from diffrefr.survey import Floats, Survey


class Family(NamedTuple):
    """Attributes:
    smoothed: The parameters that lie on a grid. The first holds the model's shape.
    start: Makes a model from a survey and keywords.
    chosen: The keywords that make a starting model again.
    picture: Takes the model, a survey, a weight for each of its picks, and a Jacobian whose
        first rows are those picks'.
    record: Takes the model, and its picture if there is one.
    restored: Takes the arrays and the attributes of a record.
    reweighted: Gives the values of a model that is thicker or slower above its base, if it can.
    """

    name: str
    kind: type[Model]
    smoothed: tuple[str, ...]
    start: Callable[..., Model]
    chosen: Callable[[Any], dict[str, Any]]
    sampled: Callable[[Any, Survey, Floats, Jacobian], SampledModel]
    record: Callable[[Any, SampledModel | None], NetCDFLayout]
    restored: Callable[[Mapping[str, Any], Mapping[str, Any]], Model]
    reweighted: Callable[..., dict[str, Floats]] | None

    @property
    def main(self) -> str:
        """The parameter on which a named regularizer acts."""
        return self.smoothed[0]


FAMILIES = {
    name: Family(
        name, kind, smoothed, start, its.chosen, its.sampled, its.record, its.restored, weigh
    )
    for name, kind, smoothed, start, its, weigh in (
        ("layered", LayeredModel, ("thickness", "variation"), starting_model, layered, in_layers),
        ("grid", GridModel, ("velocity",), starting_grid, grid, in_grid),
        ("blocky", BlockyModel, ("node_depth",), starting_blocks, blocky, None),
    )
}


def family_of(model: Model) -> Family:
    for family in FAMILIES.values():
        if isinstance(model.earth, family.kind):
            return family
    kind = type(model.earth).__name__
    raise InputError(f"this needs a layered, grid or blocky model, not a {kind}")
