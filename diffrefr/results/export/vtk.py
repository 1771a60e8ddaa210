"""A structured grid in VTK's legacy binary format, which ParaView and PyVista open."""

import numpy as np

from diffrefr.models.sampling import SampledModel
from diffrefr.results.export.job import Job
from diffrefr.survey import Floats


def grid(job: Job) -> dict[str, bytes]:
    unit = job.view.unit
    job.notes.append(f"Velocity in {unit}/s and z in {unit}; {job.frame}.")
    return {job.file.name: vtk_bytes(job.nodes)}


def vtk_bytes(sampled: SampledModel) -> bytes:
    """Every node, with its velocity, and whether rays reach it."""
    volume, (x, y, z) = sampled.volume, sampled.nodes
    values = {"velocity": volume.velocity, "covered": volume.covered.astype(float)}
    if volume.rays is not None:
        values["coverage"] = volume.rays

    def binary(*arrays: Floats) -> bytes:
        # The first axis runs fastest, and the last upward, or cells would be inside out.
        columns = [array[..., ::-1].ravel(order="F") for array in arrays]
        return np.column_stack(columns).astype(">f8").tobytes() + b"\n"

    sizes = z.shape if z.ndim == 3 else (z.shape[0], 1, z.shape[1])
    content = (
        "# vtk DataFile Version 3.0\ndiffrefr model\nBINARY\nDATASET STRUCTURED_GRID\n"
        f"DIMENSIONS {' '.join(map(str, sizes))}\nPOINTS {z.size} double\n"
    ).encode()
    content += binary(x, y, z) + f"POINT_DATA {z.size}\n".encode()
    for name, array in values.items():
        content += f"SCALARS {name} double 1\nLOOKUP_TABLE default\n".encode() + binary(array)
    return content
