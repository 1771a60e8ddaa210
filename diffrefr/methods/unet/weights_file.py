"""A trained picker as a NumPy archive of plain arrays. Nothing in it is pickled."""

import io
import zipfile
import zlib
from pathlib import Path

import numpy as np

from diffrefr.errors import InputError, needs_values, require
from diffrefr.io.output import new_file
from diffrefr.io.reading import File
from diffrefr.methods.unet.network import UNet
from diffrefr.methods.unet.picker import LearnedPicker
from diffrefr.models.base import array_parameters, floats, with_arrays

VERSION = 1
_MARK = "diffrefr_picker_version"
_LARGEST = 2**26  # bytes, unpacked
_WIDEST = 64


@needs_values
def save_picker(picker: LearnedPicker, path: File) -> None:
    """Save a trained U-Net picker as a ``.npz`` file.

    The file holds plain NumPy arrays, and nothing in it is pickled.

    Parameters
    ----------
    picker : LearnedPicker
        The picker, from `train_picker`.
    path : str or path-like
        The new file.

    Raises
    ------
    InputError
        If the file exists.

    See Also
    --------
    load_picker : Read the file back.

    Examples
    --------
    One training step is enough to show the call, though not to pick with.

    >>> import diffrefr as dr
    >>> earth = dr.LayeredModel(dr.MapGrid.at([-10, 0], [260]), [0, 0], [[10, 10]], [600, 2200])
    >>> ends = [([s, 0, 0], [r, 0, 0]) for s in range(5, 240, 20) for r in range(0, 240, 10)]
    >>> survey = dr.Survey.from_arrays(*zip(*ends))
    >>> dr.synthetic_records(earth, survey, "line.sgy", datum=0, replacement_velocity=2200)
    >>> records = dr.read_records("line.sgy")
    >>> picker = dr.train_picker(records, dr.pick_first_breaks(records).survey, steps=1)
    >>> dr.save_picker(picker, "picker.npz")
    >>> import numpy as np
    >>> with np.load("picker.npz") as arrays:
    ...     print(arrays["diffrefr_picker_version"])
    1
    """
    require(picker, LearnedPicker, "a picker, as from dr.train_picker,")
    arrays = {
        n: np.asarray(p.values, np.float32) for n, p in array_parameters(picker.network).items()
    }
    arrays |= {_MARK: np.array(VERSION), "period_s": np.array(picker.period)}
    with new_file(Path(path)) as draft, draft.open("wb") as file:
        np.savez(file, allow_pickle=False, **arrays)


def load_picker(path: File) -> LearnedPicker:
    """Load a U-Net picker that `save_picker` or ``diffrefr train-picker`` wrote.

    Parameters
    ----------
    path : str or path-like
        The ``.npz`` file.

    Returns
    -------
    LearnedPicker
        The picker, to pass to `pick_first_breaks` as ``network``.

    Raises
    ------
    InputError
        If the file is damaged, is not a saved picker, or has a newer format version.

    Examples
    --------
    One training step is enough to show the call, though not to pick with.

    >>> import diffrefr as dr
    >>> earth = dr.LayeredModel(dr.MapGrid.at([-10, 0], [260]), [0, 0], [[10, 10]], [600, 2200])
    >>> ends = [([s, 0, 0], [r, 0, 0]) for s in range(5, 240, 20) for r in range(0, 240, 10)]
    >>> survey = dr.Survey.from_arrays(*zip(*ends))
    >>> dr.synthetic_records(earth, survey, "line.sgy", datum=0, replacement_velocity=2200)
    >>> records = dr.read_records("line.sgy")
    >>> picker = dr.train_picker(records, dr.pick_first_breaks(records).survey, steps=1)
    >>> dr.save_picker(picker, "picker.npz")
    >>> dr.load_picker("picker.npz")
    <LearnedPicker for arrivals of 27 Hz>
    """
    path = Path(path)
    try:
        arrays = _arrays(path)
        if (version := int(arrays[_MARK])) > VERSION:
            raise InputError(f"{path.name} has format version {version}; upgrade diffrefr")
        width, period = len(arrays["down.0.bias"]), float(arrays["period_s"])
        network = UNet(min(max(width, 1), _WIDEST), np.random.default_rng(0))
        shapes = {name: p.values.shape for name, p in array_parameters(network).items()}
        if 0 < period < np.inf and all(
            arrays[name].shape == shape and np.isfinite(arrays[name]).all()
            for name, shape in shapes.items()
        ):
            return LearnedPicker(
                with_arrays(network, {n: floats(arrays[n]) for n in shapes}), period
            )
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        KeyError,
        ValueError,
        TypeError,
        RuntimeError,
    ):
        pass
    raise InputError(f"{path.name} is not a picker that diffrefr saved, or is damaged")


def _arrays(path: Path) -> dict[str, np.ndarray]:
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > _LARGEST:
            return {}
        return {
            name.removesuffix(".npy"): np.load(io.BytesIO(archive.read(name)), allow_pickle=False)
            for name in archive.namelist()
        }
