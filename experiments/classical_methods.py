"""Plus-minus, GRM and delay times against the closed form of a dipping plane, and on refrapy-1."""

from collections.abc import Sequence

import numpy as np

import diffrefr as dr
from experiments.common import DATA, Score, Study, require_data

METHODS = dr.plus_minus, dr.grm, dr.delay_times
PUBLISHED = 7.0, 8.0  # m of cover at refrapy-1, by Plotrefa (Guedes, Refrapy)


def dipping_plane(
    dip: float, slope: float = 0.0, top: float = 600.0, below: float = 2400.0
) -> dr.Survey:
    """The refractor is 12 m deep at x = 100 m. It falls by ``dip`` degrees, and the ground rises
    by ``slope``."""
    angle, critical = np.radians(dip), np.arcsin(top / below)
    shot, phone = (
        a.ravel() for a in np.meshgrid([-2.0, 50, 102, 150, 202], np.arange(0.0, 201, 4))
    )
    ends = [np.column_stack([x, 0 * x, slope * (x - 100)]) for x in (shot, phone)]
    normal = [
        (12 + z + (x - 100) * np.tan(angle)) * np.cos(angle) for x, _, z in (e.T for e in ends)
    ]
    apart = ends[1] - ends[0]
    along = np.abs(apart[:, 0] * np.cos(angle) - apart[:, 2] * np.sin(angle))
    head = along / below + (normal[0] + normal[1]) * np.cos(critical) / top
    return dr.Survey.from_arrays(*ends, np.minimum(np.linalg.norm(apart, axis=1) / top, head))


def main(arguments: Sequence[str] | None = None) -> None:
    study, score = Study.from_command(__doc__, arguments), Score()
    for dip, slope in ((5.0, 0.0), (-3.0, 0.0), (-8.0, 0.1)):
        for method in METHODS:
            found = method(dipping_plane(dip, slope))
            x = found.table.x - 100
            error = np.abs(found.table.depth_m - (12 + slope * x + x * np.tan(np.radians(dip))))
            name = f"dip {dip:g}°, ground slope {slope:g}, {found.method}"
            score.check(f"{name}: largest depth error, m", error.max(), high=0.01)
            score.check(f"{name}: velocity error, m/s", abs(found.velocity - 2400), high=1)
    if not study.quick:
        require_data()
        for file in ("field_example_01.sgt", "pick_comp.vs"):
            for method in METHODS:
                found = method(dr.read_picks(DATA / "field/refrapy-1" / file))
                depth, name = found.table.depth_m, f"{file}, {found.method}"
                print(
                    f"{name}: {found.top_velocity:.0f} over {found.velocity:.0f} m/s, "
                    f"{found.mean_depth:.1f} m"
                )
                beyond = (depth - depth.clip(*PUBLISHED)).abs().max()
                score.check(f"{name}: farthest from 7 to 8 m, m", beyond, high=1)
    score.finish()


if __name__ == "__main__":
    main()
