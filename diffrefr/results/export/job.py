"""What is to be exported, with the options checked."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from diffrefr.errors import InputError
from diffrefr.models.sampling import SampledModel
from diffrefr.results.cuts.contours import given_levels
from diffrefr.results.cuts.quantities import Quantity, quantity_of
from diffrefr.results.cuts.section import Section, path_corners, section_of
from diffrefr.results.export.frame import Frame, frame_for
from diffrefr.results.views import view as view_of
from diffrefr.results.views.base import View


@dataclass(frozen=True)
class Job:
    """One export. Its lengths are in the view's unit, except for the ``cell_size`` of a map.

    Attributes:
        section: Of a line, or of an area if one was asked for.
        quantity: If one was asked for.
        notes: For the user. A writer adds what its file holds.
    """

    view: View
    file: Path
    frame: Frame
    section: Section | None
    quantity: Quantity | None
    cell_size: float | None
    levels: list[float] | None
    flat: bool
    notes: list[str] = field(default_factory=list)

    @property
    def mapped(self) -> Quantity:
        """The quantity that was asked for, or the default one for a format that needs a map."""
        return self.quantity or quantity_of(self.view)

    @property
    def nodes(self) -> SampledModel:
        """The model or its section, with x and y in the unit of the map."""
        sampled = self.view.sampled
        if self.section is not None and sampled.x.ndim == 2:
            sampled = self.section.as_model()
        return replace(sampled, x=self.frame.scale * sampled.x, y=self.frame.scale * sampled.y)

    def refuse_map_of_section(self) -> None:
        if self.section is not None and self.quantity is not None:
            raise InputError(
                f"a {self.file.suffix} file of a section holds its velocities, and no map; write "
                f"{self.quantity.title.lower()} along it as .csv"
            )


def job_for(
    view: View,
    file: Path,
    crs: str | int | None,
    units: str | None,
    quantity: str | None,
    depth: float | None,
    along: ArrayLike | None,
    cell_size: float | None,
    contours: ArrayLike | None,
    flat: bool,
) -> Job:
    """Check the arguments of ``export_model``, and build the job from them."""
    if cell_size is not None and not 0 < cell_size < np.inf:
        raise InputError(f"the cell size must be positive, not {cell_size:g}")
    levels, notes = given_levels(contours), list[str]()
    frame = frame_for(view, crs, units, notes)
    view, section = view_of(view, frame.height_unit), None
    if along is not None:
        section = section_of(view, path_corners(along) / frame.scale)
    elif view.sampled.x.ndim == 1:
        section = section_of(view)
    elif flat:
        raise InputError("flat is for a section; say along which path through the area it runs")
    if not view.knows_coverage:
        notes.append("Warning: nothing is blanked, because a model alone has no ray coverage.")
    mapped = None if quantity is None and depth is None else quantity_of(view, quantity, depth)
    return Job(view, file, frame, section, mapped, cell_size, levels, flat, notes)
