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
    """Into a new file."""
    require(picker, LearnedPicker, "a picker, as from dr.train_picker,")
    arrays = {
        n: np.asarray(p.values, np.float32) for n, p in array_parameters(picker.network).items()
    }
    arrays |= {_MARK: np.array(VERSION), "period_s": np.array(picker.period)}
    with new_file(Path(path)) as draft, draft.open("wb") as file:
        np.savez(file, allow_pickle=False, **arrays)


def load_picker(path: File) -> LearnedPicker:
    """What :func:`save_picker` wrote."""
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
