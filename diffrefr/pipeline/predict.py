"""Times through a saved model."""

import numpy as np
import pandas as pd

from diffrefr.errors import InputError
from diffrefr.models.base import Model, all_stations, traveltimes
from diffrefr.models.queries import contains
from diffrefr.results.main_files import pick_table
from diffrefr.statics.datum import check_inside
from diffrefr.survey import Survey


def predict(model: Model, survey: Survey) -> pd.DataFrame:
    """Observed and predicted times of picks whose stations all lie inside the model."""
    check_inside(contains(model, all_stations(survey)), survey)
    times = np.asarray(traveltimes(model, survey), np.float64)
    if lost := np.isnan(times).sum():
        raise InputError(f"the search for first arrivals did not converge for {lost} picks")
    return pick_table(survey, times)
