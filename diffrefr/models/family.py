"""The base class of model families, through which the pipeline, files and report use a model."""

import abc
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from diffrefr.errors import InputError
from diffrefr.models.base import Model
from diffrefr.models.jacobian import Jacobian, Values
from diffrefr.models.netcdf_layout import NetCDFLayout
from diffrefr.models.sampling import SampledModel, Stored
from diffrefr.rounding import round_figures
from diffrefr.survey import VELOCITY_RANGE, Floats, Survey

M = TypeVar("M", bound=Model)
# Every setting under [model] in config.toml by name, and `base_velocity`. `start` holds a model.
Options = Mapping[str, Any]
START_SCATTER = 0.15  # of the logarithm of each velocity, among the random starts of a batch


class Constraints(NamedTuple):
    """The ``fixed`` and ``bounds`` arguments of a problem."""

    fixed: dict[str, Any]
    bounds: dict[str, Any]


class Overview(NamedTuple):
    """A result's model in a few words.

    Attributes:
        header, rows: A table for the report. Without a header, each row is a label and a value.
        lines: For the terminal, by their labels.
    """

    header: tuple[str, ...]
    rows: list[tuple[str, ...]]
    lines: dict[str, str]


class Family(abc.ABC, Generic[M]):
    """A kind of model. Every method takes or returns the bare earth, without time terms.

    Attributes:
        name: The value of the setting ``model``, and of that attribute in ``model.nc``.
        model_class: The class of its models.
        settings: The standard settings under ``[model]`` that it takes. The rest are refused,
            apart from the time terms and the boreholes, which every family takes.
        own_settings: Further settings under ``[model]``, each with its type.
        refusals: For a setting that it does not take, a better reason than "takes no ...".
        weights: For each parameter that is smoothed, the setting that holds its weight. The first
            is the main parameter: the one that gives the model its shape.
        detail: The parameters that exact steps free last.
        exact_dimensions: Of the surveys on which those are its default, if they are small enough.
        reweighted: For reflection feedback, if the family supports it: the values of a model that
            is thicker or slower above its base. Such a model has a ``grid`` and a ``surface``.
    """

    name: ClassVar[str]
    model_class: type[M]
    settings: ClassVar[frozenset[str]] = frozenset()
    own_settings: ClassVar[Mapping[str, Any]] = {}
    refusals: ClassVar[Mapping[str, str]] = {}
    weights: ClassVar[Mapping[str, str]]
    detail: ClassVar[tuple[str, ...]] = ()
    exact_dimensions: ClassVar[tuple[int, ...]] = ()
    reweighted: Callable[..., dict[str, Floats]] | None = None

    @property
    def main(self) -> str:
        """The parameter on which a named regularizer acts, and which ``resolution`` tests."""
        return next(iter(self.weights))

    @abc.abstractmethod
    def start(self, survey: Survey, options: Options) -> M:
        """A starting model. An option that is None is chosen from the picks."""

    @abc.abstractmethod
    def chosen(self, start: M, from_model: bool) -> dict[str, Any]:
        """The settings that make this starting model again, each a value that a user could give.

        ``from_model`` says that it was made from the setting ``start``.
        """

    @abc.abstractmethod
    def sample(self, model: M, survey: Survey, weights: Floats, jacobian: Jacobian) -> SampledModel:
        """The model on columns, with its named horizons and fields, and what rays reach of it.

        ``weights`` has one entry a pick. The first rows of ``jacobian`` are those picks'.
        """

    @abc.abstractmethod
    def to_netcdf(self, model: M, sampled: SampledModel | None) -> NetCDFLayout:
        """The variables of ``model.nc``, with the ray coverage if ``sampled`` is given."""

    @abc.abstractmethod
    def from_netcdf(self, arrays: Mapping[str, Any], attributes: Mapping[str, Any]) -> M:
        """Undo :meth:`to_netcdf`."""

    def restored(self, model: M, stored: Stored) -> SampledModel:
        """The model on columns without its picks, with any ray coverage among the ``stored``
        variables of its file. Without that, all of it counts as reached."""
        raise InputError(
            f"a {self.name} model needs its picks for this; give its result or its folder"
        )

    def constraints(self, start: M, options: Options) -> Constraints:
        """What the settings hold or bound. By default, a ``velocity`` for each layer or block."""
        if "velocity" not in (values := start.values()):
            return Constraints({}, {})
        count = len(values["velocity"])
        fixed = {"velocity": listed(options, "fix_velocities", count)}
        return Constraints(fixed, bounds_on("velocity", options, "velocities", count))

    def spacing_for_exact_steps(self, survey: Survey) -> float | None:
        """The default node spacing for the exact solver in m, or None to keep :meth:`start`'s."""
        return None

    def for_exact_steps(self, start: M, options: Options) -> M:
        """Adapt a starting model to the exact solver, which can afford more accurate times."""
        return start

    def prior_mean(self, start: M) -> Values:
        """The mean of the prior for model selection, for parameters where it differs from the
        start.

        Detail that the start took from the picks must not count as known beforehand.
        """
        return {}

    def prior_trends(self, start: M) -> list[dict[str, Floats]]:
        """The unit changes in log values that :meth:`prior_mean` fitted to the starting model.
        Model selection counts each as a free parameter."""
        return []

    def random_velocities(self, options: Options, rng: np.random.Generator) -> list[float]:
        """Draw random starting ``velocities``. By default, redraw until they increase downward."""
        usual = np.array(options["velocities"])
        for _ in range(1000):
            drawn = round_figures(usual * rng.lognormal(0, START_SCATTER, len(usual)), 4)
            drawn = np.where(options["fix_velocities"], usual, np.clip(drawn, *VELOCITY_RANGE))
            if (np.diff(drawn) > 0).all():
                return drawn.tolist()
        return usual.tolist()

    def overview(self, sampled: SampledModel, arrivals: list[int], top_from: str) -> Overview:
        """Summarize the model for the report and the terminal. By default, a row for each layer.

        ``arrivals`` counts the kept picks of each, and ``top_from`` says what determined the top
        velocity.
        """
        speeds = [f"{velocity:.0f}" for velocity in sampled.mean_velocity]
        thicknesses = [f"{thickness:.1f}" for thickness in sampled.mean_thickness]
        names = ["0, the top", *map(str, range(1, len(speeds)))]
        counts = [f"{count:,}" for count in arrivals]
        return Overview(
            ("Layer", "Velocity (m/s)", "Thickness (m)", "First arrivals"),
            list(zip(names, speeds, [*thicknesses, ""], counts, strict=True)),
            {
                "Velocities": f"{', '.join(speeds)} m/s (top: {top_from})",
                "Thicknesses": f"{', '.join(thicknesses)} m on average",
            },
        )


def listed(options: Options, name: str, count: int | None) -> Any:
    """A setting with one entry for each of ``count`` layers or blocks, or for None one in all."""
    value = options[name]
    if isinstance(value, list) and len(value) != count:
        needed = count or "one, and no list"
        raise InputError(f"{name} has {len(value)} entries, but the model needs {needed}")
    return None if value is None else np.full(count or (), value)


def bounds_on(parameter: str, options: Options, setting: str, count: int | None) -> dict[str, Any]:
    """The bounds that ``min_`` and ``max_`` of a setting put on a parameter, if either is given."""
    pair = tuple(listed(options, f"{end}_{setting}", count) for end in ("min", "max"))
    return {parameter: pair} if any(end is not None for end in pair) else {}
