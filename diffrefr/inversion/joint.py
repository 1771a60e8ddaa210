"""Joint inversion: combining several problems into one that any solver can take."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import jax
import numpy as np

from diffrefr.errors import InputError, needs_values, require
from diffrefr.inversion.arrays import joined, on_device, unflatten
from diffrefr.inversion.defaults import complete_terms
from diffrefr.inversion.invert import Progress, calibrate
from diffrefr.inversion.problem import Problem
from diffrefr.inversion.regularizers import ParameterTerm, Penalty, Sum
from diffrefr.inversion.result import Result
from diffrefr.models.joint import JointModel, Naming, end_to_end


@needs_values
def joint(
    problems: Mapping[str, Problem],
    coupling: Penalty | None = None,
    *,
    shared: Collection[str] = (),
    progress: Progress | None = None,
) -> Problem:
    """Combine several problems into one, whose models can be coupled or can share parameters.

    The joint objective is the sum of the members' objectives plus the coupling. Each member keeps
    its own picks, model, regularizer, weights and bounds. If a member lacks a pick error or a
    weight, it is first calibrated alone, as by :func:`calibrate`.

    Parameters
    ----------
    problems : dict of str to Problem
        Two or more problems, by names that contain no full stop. All must have the same ``loss``
        and ``log_data``. In the joint model, ``model[name]`` is one member's model, and parameters
        have names such as ``"before.velocity"``.
    coupling : regularization term, optional
        Terms on the joint model, such as a :class:`Regularizer` on the difference between two
        members. A weight of None is estimated from the picks. Default: no coupling.
    shared : collection of str, optional
        The names of parameters that have the same values in all the models, and so need the same
        nodes. The first problem gives their starting values, bounds and regularization. Time terms
        cannot be shared.
    progress : callable, optional
        Reports the calibration of the members, as for :func:`invert`.

    Returns
    -------
    Problem
        The joint problem. Pass it to :func:`invert`, and split the result with
        :func:`member_results`.

    See Also
    --------
    time_lapse : Invert repeated surveys, with a ready-made coupling.
    vp_vs : Invert P-wave and S-wave picks together.

    Examples
    --------
    >>> import diffrefr as dr
    >>> offsets = range(5, 101, 5)  # one shot over 10 m of 500 m/s, on rock of 2000 m/s
    >>> times = [min(x / 500, x / 2000 + 0.03873) for x in offsets]
    >>> survey = dr.Survey.from_arrays([0, 0, 0], [[x, 0, 0] for x in offsets], times)
    >>> start = dr.LayeredModel(dr.MapGrid.at([0, 0], [100]), [0, 0], [[8, 8]], [450, 1800])
    >>> level = dr.Smoothness(weight=1e6)
    >>> problem = dr.Problem(survey, start, regularizer=level, pick_error=0.001)
    >>> change = dr.Regularizer(lambda m: m["b"].velocity - m["a"].velocity, weight=50.0**-2)
    >>> both = dr.joint({"a": problem, "b": problem}, change, shared=["thickness"])
    >>> problem.size, both.size  # two shared thicknesses, and two velocities for each member
    (4, 6)
    """
    shared = (shared,) if isinstance(shared, str) else tuple(shared)
    _check(problems, shared)
    naming, parts = Naming(tuple(problems), shared), list(problems.values())
    surveys = [jax.tree.map(np.asarray, part.survey) for part in parts]
    survey, model = end_to_end(surveys), JointModel(naming, [p.start for p in parts], surveys)
    model = model.with_values(model.values())  # shared values come from the first member
    coupled = complete_terms(Sum(()) if coupling is None else coupling, model, survey)

    parts = [calibrate(part, progress=progress) for part in parts]
    first, spaces = parts[0], [part.space for part in parts]
    whole = Problem(
        survey,
        model,
        loss=first.loss,
        regularizer=Sum(()),
        data_weights=joined([part.data_weights for part in parts]),
        pick_error=first.pick_error,
        log_data=first.log_data,
    )
    space = whole.space.with_fields(
        weights=naming.merged([space.weights for space in spaces]),
        bounds=naming.merged([space.bounds for space in spaces]),
        linear=tuple(sorted(naming.merged([dict.fromkeys(space.linear) for space in spaces]))),
        levels=max(space.levels for space in spaces),
    )
    terms = [
        replace(term, member=member)
        for member, part in zip(problems, parts, strict=True)
        for term in part.terms
        if part is first or not (isinstance(term, ParameterTerm) and term.name in shared)
    ]
    errors = joined([np.asarray(p.relative_errors) * np.asarray(p.pick_error) for p in parts])
    initial = None
    if any(part.initial is not None for part in parts):
        initial = joined(naming.merged([unflatten(p.unknowns(), p.space.weights) for p in parts]))
    return on_device(
        whole.with_fields(
            space=space,
            terms=(*terms, *coupled),
            relative_errors=errors / np.asarray(first.pick_error),
            initial=initial,
        )
    ).with_fields(has_estimates=np.asarray(any(part.has_estimates for part in parts)))


@needs_values
def member_results(result: Result) -> dict[str, Result]:
    """Split the result of a joint inversion into a result for each member.

    Use the members' results for figures, statics, tables and :func:`save_model`.

    Parameters
    ----------
    result : Result
        The result of inverting a problem from :func:`joint`.

    Returns
    -------
    dict of str to Result
        Results by the members' names. Each has that member's model, picks and predicted times. Its
        history and objective belong to the whole joint inversion.

    Examples
    --------
    >>> import diffrefr as dr
    >>> offsets = range(5, 101, 5)  # one shot over 10 m of 500 m/s, on rock of 2000 m/s
    >>> times = [min(x / 500, x / 2000 + 0.03873) for x in offsets]
    >>> survey = dr.Survey.from_arrays([0, 0, 0], [[x, 0, 0] for x in offsets], times)
    >>> start = dr.LayeredModel(dr.MapGrid.at([0, 0], [100]), [0, 0], [[8, 8]], [450, 1800])
    >>> level = dr.Smoothness(weight=1e6)
    >>> problem = dr.Problem(survey, start, regularizer=level, pick_error=0.001)
    >>> slower = problem.replace(times=1.1 * survey.times)
    >>> result = dr.invert(dr.joint({"before": problem, "after": slower}, shared=["thickness"]))
    >>> for name, member in dr.member_results(result).items():
    ...     print(name, f"{member.model.velocity[0]:.0f} m/s")
    before 500 m/s
    after 455 m/s
    """
    require(result, Result, "a result of dr.invert")
    problem, solution = result.problem, result.solution
    if not isinstance(model := problem.start, JointModel):
        raise InputError("this is not the result of a joint problem")
    survey, found = jax.tree.map(np.asarray, problem.survey), {}
    unknowns = unflatten(np.asarray(solution.unknowns), problem.space.weights)
    for member in model:
        picks = model.picks_of(member)
        own = problem.with_fields(
            survey=replace(model.survey_of(member, survey), times=survey.times[picks]),
            space=problem.space.of(member),
            terms=tuple(replace(t, member=None) for t in problem.terms if t.member == member),
            data_weights=np.asarray(problem.data_weights)[picks],
            relative_errors=np.asarray(problem.relative_errors)[picks],
            initial=None,
            reached=None,
        )
        part = solution._replace(
            unknowns=jax.device_put(joined(model.naming.own(member, unknowns))),
            values=model.naming.own(member, solution.values),
            times=np.asarray(solution.times)[picks],
            weights={},
            reached=None,
            ledger=None,
        )
        found[member] = Result(on_device(own), part)
    return found


def _check(problems: Mapping[str, Problem], shared: tuple[str, ...]) -> None:
    require(problems, Mapping, "a dict of problems by name")
    if len(problems) < 2:
        raise InputError("a joint problem needs at least two problems")
    first = next(iter(problems.values()))
    for name, problem in problems.items():
        require(problem, Problem, "a dr.Problem")
        if not isinstance(name, str) or not name or "." in name:
            raise InputError(f"a member needs a name without a full stop, not {name!r}")
        if isinstance(problem.start, JointModel):
            raise InputError(f"'{name}' is a joint problem itself; give its members instead")
        if (problem.loss, problem.log_data) != (first.loss, first.log_data):
            raise InputError(f"'{name}' must have the same loss and log_data as the first problem")
        own, wanted = problem.start.values(), first.start.values()
        for parameter in shared:
            if parameter not in own.keys() & problem.start.earth.values().keys():
                raise InputError(f"the earth of '{name}' has no parameter '{parameter}' to share")
            if own[parameter].shape != wanted[parameter].shape:
                raise InputError(
                    f"'{parameter}' has different nodes in '{name}', so it cannot be shared"
                )
