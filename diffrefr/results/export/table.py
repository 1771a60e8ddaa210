"""Velocities as a CSV table of the nodes that rays reach."""

import pandas as pd

from diffrefr.io.output import csv_bytes
from diffrefr.models.sampling import SampledModel


def table_bytes(sampled: SampledModel) -> bytes:
    volume = sampled.volume
    columns = zip(("x", "y", "z", "velocity"), (*sampled.nodes, volume.velocity), strict=True)
    return csv_bytes(pd.DataFrame({name: values[volume.covered] for name, values in columns}))
