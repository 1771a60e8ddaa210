"""The names that ``diffrefr stereo`` knows. This module imports no JAX, so help can list them."""

# The first of each is the default.
SOLVERS = ("gauss-newton", "levenberg-marquardt", "lsqr", "cgls")
REGULARIZERS = ("smoothness", "flatness", "curvature", "total-variation")

PICKS, PAGE = "stereo_picks.csv", "stereo.html"
FILES = (
    PICKS,
    "stereo_reflectors.csv",
    "stereo_velocity.csv",
    "stereo_velocity.vtk",
    "stereo_velocity.sgy",
    "stereo.json",
    PAGE,
)
