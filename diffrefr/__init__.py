"""Seismic refraction inversion: velocity models, depths to rock and statics from first breaks.

diffrefr inverts the first-break picks of a 2D line or a 3D survey. It is written in JAX, so travel
times and whole inversions can be differentiated, compiled and run in batches.

Start with `interpret`, which does the whole job and chooses every setting that you leave out::

    import diffrefr as dr

    found = dr.interpret("picks.csv")
    print(found.depths, found.statics, found.warnings)
    found.write("result")  # the tables, the model and report.html

If you have no picks at hand, pass ``dr.examples.line(0).survey``, a synthetic line. To control each
step yourself, build a starting model, pose a problem and solve it::

    survey = dr.read_picks("picks.csv")
    start = dr.starting_model(survey, refractors=1)
    result = dr.invert(dr.Problem(survey, start))
    dr.plot.section(result)

Where to look next, for example with ``help(dr.read_picks)``:

- Picks: `read_picks`, `check_picks`, `write_picks` and `Survey`.
- Shot records: `read_records`, `pick_first_breaks`, `apply_statics` and `stack`.
- Classical methods: `plus_minus`, `grm` and `delay_times`.
- Starting models: `starting_model` (layers), `starting_interfaces`, `starting_grid` and
  `starting_blocks`. `traveltimes` computes the first arrivals through any `Model`.
- Inversion: `Problem` and `invert`, with losses such as `Huber`, regularizers such as `Smoothness`
  and solvers such as `GaussNewton`.
- Several surveys together: `time_lapse`, `vp_vs` and `joint`.
- Resolution and studies: `appraise`, `choose_weight`, `compare` and `invert_batch`.
- Output: `station_statics`, `export_model`, `save_model` and the figures of ``dr.plot``.

Lengths are in metres, times in seconds and velocities in m/s, unless a name ends in another unit
such as ``_ms``. The vertical coordinate z is elevation, positive up. Bad input raises `InputError`.
The same jobs run from a shell: see ``diffrefr --help``.

Use every name as ``dr.NAME``. Submodules other than ``dr.plot`` and ``dr.examples`` are internal.
"""

import lazy_loader

__version__ = "0.1.0"

# Names load on first use, so that importing the package does not import JAX. They are listed once,
# in __init__.pyi, which type checkers and editors read too.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
