"""Record files packed byte by byte from the formats' descriptions, without segyio or ObsPy."""

import struct

import numpy as np

TYPES = {1: "u4", 2: "i4", 3: "i2", 5: "f4", 8: "i1"}


def ibm(values):
    size = np.abs(values).astype(float)
    exponent = np.floor(np.log2(np.where(size > 0, size, 1)) / 4).astype(int) + 1
    bits = (exponent + 64) << 24 | (size / 16.0**exponent * 2**24).astype(int)
    return np.where(size > 0, bits | (values < 0).astype(int) << 31, 0)


def segy(samples, fields, order=">", code=5, interval=2000, su=False, feet=False, extra_text=0):
    """``fields`` has a value or one a trace for each (byte, type). Other bytes are not zero."""
    count, length = samples.shape
    heads = np.zeros((count, 240), np.uint8)
    heads[:, 180:212] = np.random.default_rng(0).integers(1, 255, (count, 32))
    for (byte, kind), values in ({(115, "u2"): length, (117, "u2"): interval} | fields).items():
        column = np.broadcast_to(values, count).astype(order + kind).reshape(-1, 1).view(np.uint8)
        heads[:, byte - 1 : byte - 1 + column.shape[1]] = column
    data = (ibm(samples) if code == 1 else samples).astype(order + TYPES[code])
    traces = np.hstack([heads, data.view(np.uint8)]).tobytes()
    binary = bytearray(400)
    for byte, value in (
        (17, interval),
        (21, length),
        (25, code),
        (55, 1 + feet),
        (305, extra_text),
    ):
        struct.pack_into(order + "h", binary, byte - 1, value)
    return traces if su else b"C" * 3200 + binary + b"x" * 3200 * extra_text + traces


def spread(shots, phones):
    """The fields of every shot into every receiver, in cm."""
    shot, phone = np.divmod(np.arange(len(shots) * len(phones)), len(phones))
    return {
        (9, "i4"): 101 + shot,
        (13, "i4"): 1 + phone,
        (71, "i2"): -100,
        (73, "i4"): np.round(100 * np.asarray(shots)[shot]),
        (81, "i4"): np.round(100 * np.asarray(phones)[phone]),
    }


def seg2(samples, keywords, each):
    """``each`` has the keywords of every trace."""

    def strings(pairs):
        texts = [f"{key} {value}".encode() + b"\0" for key, value in pairs.items()]
        block = b"".join(struct.pack("<H", len(text) + 2) + text for text in texts) + b"\0\0"
        return block + bytes(-len(block) % 4)

    traces = []
    for row, own in zip(samples.astype("<f4"), each, strict=True):
        text = strings(own)
        head = struct.pack("<HHIIB", 0x4422, 32 + len(text), row.nbytes, len(row), 4).ljust(
            32, b"\0"
        )
        traces.append(head + text + row.tobytes())
    text, count = strings(keywords), len(traces)
    head = struct.pack("<HHHHB2sB2s", 0x3A55, 1, 4 * count, count, 1, b"\0", 1, b"\n").ljust(
        32, b"\0"
    )
    starts = 32 + 4 * count + len(text) + np.cumsum([0, *map(len, traces[:-1])])
    return head + starts.astype("<u4").tobytes() + text + b"".join(traces)


def ringing(since, frequency, decay=1.5):
    phase = frequency * np.maximum(since, 0)
    return np.sin(2 * np.pi * phase) * np.exp(-decay * phase)


def shot_line(noise=0.03, seed=0, shots=9, ground_roll=4):
    """Records of 500 over 2000 m/s with a wavy delay, at 0.5 ms, their fields and true times."""
    x, phones = 1.0 + 94 / (shots - 1) * np.arange(shots), 2.0 * np.arange(48)
    offset, time = np.abs(x[:, None] - phones), 5e-4 * np.arange(400)
    delay = 0.01 + 0.002 * np.sin(x[:, None] / 15) + 0.01 + 0.002 * np.sin(phones / 15)
    true = np.minimum(offset / 500, offset / 2000 + delay).ravel()

    def wavelet(start, frequency):
        return ringing(time - start[:, None], frequency)

    samples = wavelet(true, 70) + ground_roll * wavelet(true + 0.03 + offset.ravel() / 900, 35)
    samples += np.random.default_rng(seed).normal(0, noise, samples.shape)
    return samples, spread(x, phones), true
