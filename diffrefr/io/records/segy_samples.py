"""The sample formats of SEG-Y, between bytes and numbers."""

from typing import NamedTuple

import numpy as np
import segyio
import segyio._segyio  # segyio.tools.native needs it, and does not load it

_IBM = 1


class SampleFormat(NamedTuple):
    """``code`` is that of bytes 3225-3226, and ``kind`` is NumPy's f, i or u."""

    code: int
    kind: str
    width: int

    @property
    def dtype(self) -> np.dtype:
        """Of the decoded samples."""
        return np.dtype(f"{self.kind}{4 if self.width == 3 else self.width}")

    @property
    def limits(self) -> tuple[int, int]:
        """The least and the greatest sample of an integer format."""
        count = 256**self.width
        return (0, count - 1) if self.kind == "u" else (-count // 2, count // 2 - 1)

    def decoded(self, data: np.ndarray, order: str) -> np.ndarray:
        """A row of samples for each row of bytes."""
        if self.code == _IBM:
            words = data.view(order + "u4").astype(">u4")
            return segyio.tools.native(words, segyio.SegySampleFormat.IBM_FLOAT_4_BYTE, copy=False)
        if self.width == 3:  # as the upper bytes of a word, so that the shift keeps the sign
            words = np.zeros((len(data), data.shape[1] // 3, 4), np.uint8)
            words[..., _upper(order)] = data.reshape(len(data), -1, 3)
            return words.view(self._stored(order))[..., 0] >> 8
        return data.view(self._stored(order)).astype(self.dtype)

    def encoded(self, samples: np.ndarray, order: str) -> np.ndarray:
        """A row of bytes for each row of samples, which must be within the limits."""
        if self.code == _IBM:
            return _ibm_words(samples).astype(order + "u4").view(np.uint8)
        if self.width == 3:
            words = (samples.astype(self.dtype) << 8).astype(self._stored(order))
            triples = words.view(np.uint8).reshape(len(words), -1, 4)[..., _upper(order)]
            return triples.reshape(len(words), -1)
        return np.ascontiguousarray(samples, self._stored(order)).view(np.uint8)

    def _stored(self, order: str) -> np.dtype:
        return np.dtype(f"{order}{self.kind}{self.dtype.itemsize}")


FORMATS = {
    code: SampleFormat(code, kind, width)
    for kind, widths in (
        ("f", {_IBM: 4, 5: 4, 6: 8}),
        ("i", {2: 4, 3: 2, 7: 3, 8: 1, 9: 8}),
        ("u", {10: 4, 11: 2, 12: 8, 15: 3, 16: 1}),
    )
    for code, width in widths.items()
}
IEEE = FORMATS[5]


def _upper(order: str) -> slice:
    return slice(0, 3) if order == ">" else slice(1, 4)


def _ibm_words(samples: np.ndarray) -> np.ndarray:
    """Encode IBM floats: a sign, a power of 16 in excess 64, and a 24-bit fraction. segyio can
    write these only into files that it can open."""
    values = np.nan_to_num(np.ascontiguousarray(samples, np.float32))
    fraction, twos = np.frexp(np.abs(values))
    sixteens = -(-twos // 4)
    bits = np.ldexp(fraction, 24 + twos - 4 * sixteens).round().astype(np.uint32)
    bits |= (sixteens + 64).astype(np.uint32) << 24 | (values < 0).astype(np.uint32) << 31
    return np.where(values == 0, np.uint32(0), bits)
