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


SAMPLE_TYPES = {6: "f8", 9: "i8", 10: "u4", 11: "u2", 12: "u8", 16: "u1"} | TYPES


def sample_bytes(row, code, order):
    if code in (7, 15):
        endian = "big" if order == ">" else "little"
        return b"".join(int(value).to_bytes(3, endian, signed=code == 7) for value in row)
    return (ibm(row) if code == 1 else row).astype(order + SAMPLE_TYPES[code]).tobytes()


def revision_2(rows, fields, binary=(), order=">", code=5, before=b"", after=b"", extra=0):
    """``rows`` of samples may differ in length. ``fields`` are as for ``segy``, and go on beyond
    byte 240 into the ``extra`` headers. ``binary`` has a value for each (byte, struct code)."""
    lengths = np.array([len(row) for row in rows])
    heads = np.zeros((len(rows), 240 * (1 + extra)), np.uint8)
    if extra:
        heads[:, 472:480] = list(b"SEG00001")
    usual = {(115, "u2"): lengths * (lengths < 2**16), (117, "u2"): 2000}
    for (byte, kind), values in (usual | fields).items():
        column = np.broadcast_to(values, len(rows)).astype(order + kind).reshape(-1, 1)
        heads[:, byte - 1 : byte - 1 + column.itemsize] = column.view(np.uint8)
    head = bytearray(b"\x40" * 3200 + bytes(400))
    usual = {(3217, "H"): 2000, (3221, "H"): lengths[0] % 2**16, (3225, "H"): code}
    usual |= {(3297, "I"): 0x01020304, (3501, "B"): 2, (3507, "I"): extra}
    for (byte, kind), value in (usual | dict(binary)).items():
        struct.pack_into(order + kind, head, byte - 1, value)
    pairs = zip(heads, rows, strict=True)
    traces = b"".join(own.tobytes() + sample_bytes(row, code, order) for own, row in pairs)
    return bytes(head) + before + traces + after


def stanza(text, encoding="cp037"):
    return f"{text:78}\r\n".ljust(3200).encode(encoding)


def ragged_seg2(rows, keywords, each):
    """As ``seg2``, for rows of samples that differ in length."""
    files = [seg2(row[None], keywords, [own]) for row, own in zip(rows, each, strict=True)]
    first = struct.unpack_from("<I", files[0], 32)[0]
    traces, count = [file[first:] for file in files], len(files)
    head = files[0][:4] + struct.pack("<HH", 4 * count, count) + files[0][8:32]
    starts = first + 4 * (count - 1) + np.cumsum([0, *map(len, traces[:-1])])
    return head + starts.astype("<u4").tobytes() + files[0][36:first] + b"".join(traces)
