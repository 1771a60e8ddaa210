"""The data of the interactive views. templates/explorer.js draws them with Plotly."""

import base64
import gzip
from typing import Any

import numpy as np
from plotly.offline import get_plotlyjs

from diffrefr.models.sampling import SampledModel
from diffrefr.qc.check import Check
from diffrefr.report.figures.line import Line
from diffrefr.rounding import round_figures
from diffrefr.survey import Floats, Indices, Survey, distinct_rows

# What keeps a page light. A larger survey shows the picks of every second shot, or third...
MAX_PICKS = 300_000
_MAX_PAIRS = 100_000
_SITES = 900  # midpoints
_NODES = 80  # along a side of a surface
_TYPES = {"f": "<f4", "i": "<i4", "u": "<i4", "b": "u1"}


def explorer(
    check: Check,
    fitted: Floats | None = None,
    rejected: np.ndarray | None = None,
    sampled: SampledModel | None = None,
) -> dict[str, Any]:
    """Pack the data of the interactive views.

    Without a model, the fitted times are those of the decomposition, and the rejected picks are
    its outliers.
    """
    survey, line = check.survey, check.survey.dimensions == 2
    if fitted is None or rejected is None:
        fitted, rejected = (
            survey.times - check.picks.residual_ms.to_numpy() / 1e3,
            check.picks.outlier.to_numpy(),
        )
    frame = _Frame(survey)
    order = (
        np.argsort(frame(survey.sources.xy)[0], kind="stable")
        if line
        else np.arange(len(survey.sources))
    )
    order = order[np.bincount(survey.source_index, minlength=len(order))[order] > 0]
    step = -(-len(survey) // MAX_PICKS)
    faults = check.findings[(check.findings.source_id != "") & (check.findings.receiver_id == "")]
    remarks = (
        (faults.kind.str.capitalize() + ". " + faults.message)
        .groupby(faults.source_id)
        .agg(" ".join)
    )
    ids = np.array(survey.sources.ids, object)
    faulty = np.flatnonzero(np.isin(ids[order], remarks.index))[: len(order) // (4 * step) + 1]
    shown = order[np.union1d(np.arange(0, len(order), step), faulty)]
    rank = np.full(len(ids), -1)
    rank[shown] = np.arange(len(shown))
    picks = np.flatnonzero(rank[survey.source_index] >= 0)
    picks = picks[np.argsort(rank[survey.source_index[picks]], kind="stable")]

    pairs = check.pairs
    paired = np.flatnonzero((rank[pairs.first] >= 0) & (rank[pairs.second] >= 0))
    paired = paired[:: 1 + len(paired) // _MAX_PAIRS]
    sites, fold = _midpoints(survey.select(picks), frame)
    data = {
        "line": line,
        "label": frame.line.label,
        "origin": frame.origin.tolist(),
        "reduction": _reduction(survey),
        "fit": "Decomposition" if sampled is None else "Model",
        "dropped": "Outliers" if sampled is None else "Rejected",
        "shots": {
            "id": ids[shown].tolist(),
            "remark": [remarks.get(name, "") for name in ids[shown]],
            **_packed(
                **frame.columns(survey.sources.xy[shown], survey.sources.points.z[shown]),
                end=np.cumsum(np.bincount(rank[survey.source_index[picks]])),
                advance=1e3 * pairs.advance[shown],
            ),
        },
        "receivers": {
            "id": survey.receivers.ids,
            **_packed(**frame.columns(survey.receivers.xy, survey.receivers.points.z)),
        },
        "picks": _packed(
            receiver=survey.receiver_index[picks],
            time=1e3 * survey.times[picks],
            fitted=1e3 * fitted[picks],
            bad=rejected[picks],
        ),
        "pairs": _packed(
            first=rank[pairs.first[paired]],
            second=rank[pairs.second[paired]],
            forward=1e3 * pairs.forward[paired],
            backward=1e3 * pairs.backward[paired],
        ),
        "sites": _packed(**frame.columns(sites, np.zeros(len(fold))), fold=fold),
        "model": sampled and _model(sampled, sites, frame),
    }
    library = base64.b64encode(gzip.compress(get_plotlyjs().encode(), 2, mtime=0)).decode()
    return {"data": data, "plotly": library, "thinned": step > 1}


class _Frame:
    """Positions relative to a local origin, because the page stores them as float32."""

    def __init__(self, survey: Survey) -> None:
        self.line, self.origin = Line(survey.ground.xy), survey.ground.origin
        self.is_line = survey.dimensions == 2

    def __call__(self, xy: Floats) -> tuple[Floats, Floats, Floats]:
        return self.line(xy), xy[..., 0] - self.origin[0], xy[..., 1] - self.origin[1]

    def columns(self, xy: Floats, z: Floats) -> dict[str, Floats]:
        along, x, y = self(xy)
        return {"along": along, "x": x, "y": y, "z": z}


def _packed(**arrays: Any) -> dict[str, Any]:
    packed = {}
    for name, values in arrays.items():
        kind = _TYPES[values.dtype.kind]
        packed[name] = {
            "type": kind[-2:],
            "bytes": base64.b64encode(values.astype(kind).tobytes()).decode(),
        }
    return packed


def _reduction(survey: Survey) -> float:
    """Estimate a reduction velocity from the picks at the longer offsets, in m/s."""
    offsets = survey.offsets
    far = offsets >= np.median(offsets)
    slope = np.cov(offsets[far], survey.times[far])[0, 1] / max(np.var(offsets[far]), 1e-12)
    return float(round_figures(1 / np.clip(slope, 1 / 8000, 1 / 100), 2))


def _midpoints(survey: Survey, frame: _Frame) -> tuple[Floats, Indices]:
    """The centres of the bins that have midpoints, and how many each has."""
    middle = (
        survey.sources.xy[survey.source_index] + survey.receivers.xy[survey.receiver_index]
    ) / 2
    if frame.is_line:
        along = frame.line(middle)
        stations = np.unique(frame.line(survey.receivers.xy).round(3))
        spacing = np.median(np.diff(stations)) if len(stations) > 1 else 1.0
        size = spacing * np.ceil(np.ptp(along) / spacing / np.clip(len(along) // 10, 1, 100) + 1e-9)
        first, site = distinct_rows([np.floor((along - along.min()) / size + 0.02)])
        fold = np.bincount(site)
        return np.column_stack([np.bincount(site, v) / fold for v in middle.T]), fold
    count = np.clip(len(middle) // 20, 1, _SITES)
    size = max(
        np.sqrt(np.prod(np.ptp(middle, axis=0)) / count), np.ptp(middle, axis=0).max() / 60, 1e-6
    )
    cells = np.round(middle / size)
    first, site = distinct_rows(list(cells.T))
    return np.asarray(size * cells[first], np.float64), np.bincount(site)


def _model(sampled: SampledModel, sites: Floats, frame: _Frame) -> dict[str, Any]:
    """The column nearest each midpoint, and the surfaces, with NaN where no ray reaches."""
    xy, volume = np.stack([sampled.x, sampled.y], axis=-1), sampled.volume
    nodes = xy.reshape(-1, 2)
    nearest = [np.hypot(*(nodes - site).T).argmin() for site in sites]
    z, velocity, covered = (a.reshape(len(nodes), -1)[nearest] for a in volume[:3])
    reached = np.concatenate([sampled.reached.any(axis=0, keepdims=True), sampled.reached])
    tops = np.where(reached, sampled.tops, np.nan)
    some = tuple(
        slice(None, None, -(-n // (_NODES if xy.ndim == 3 else 400))) for n in sampled.x.shape
    )
    along, x, y = frame(xy[some])
    return {
        "names": ["Ground", *(horizon.name for horizon in sampled.horizons)],
        "width": x.shape[-1],
        "levels": z.shape[1],
        **_packed(along=along, x=x, y=y, tops=tops[(slice(None), *some)]),
        **_packed(depth=z[:, :1] - z, velocity=velocity, covered=covered),
    }
