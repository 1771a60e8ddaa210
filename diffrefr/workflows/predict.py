"""Times through a saved model."""

import numpy as np
import pandas as pd

from diffrefr.models.base import Model, traveltimes
from diffrefr.statics.datum import check_inside
from diffrefr.survey import Survey
from diffrefr.workflows.tables import pick_table


def predict(model: Model, survey: Survey) -> pd.DataFrame:
    """Observed and predicted times of picks whose stations all lie inside the model."""
    check_inside(np.asarray(model.contains(survey.ground)), survey)
    return pick_table(survey, np.asarray(traveltimes(model, survey), np.float64))
