"""The plainest valid encoders for compressed 16-bit pixels."""

import struct

import numpy as np

RLE = "1.2.840.10008.1.2.5"
JPEG_LOSSLESS = "1.2.840.10008.1.2.4.70"


def rle(image):
    """PS3.5 annex G: a segment for each byte of the pixels, with each row as one literal run."""
    cells = image.view(np.uint16)
    segments = []
    for plane in (cells >> 8, cells & 0xFF):
        runs = b"".join(bytes([len(row) - 1, *row]) for row in plane.tolist())
        segments.append(runs + b"\0" * (len(runs) % 2))
    return struct.pack("<3I52x", 2, 64, 64 + len(segments[0])) + b"".join(segments)


def jpeg_lossless(image):
    """ITU-T T.81 annex H, predicting from the left, with a five-bit code for every category."""
    cells = image.view(np.uint16).astype(int)
    predicted = np.roll(cells, 1, axis=1)
    predicted[:, 0] = [1 << 15, *cells[:-1, 0]]
    bits = ""
    for difference in ((cells - predicted + 32767) % 65536 - 32767).ravel().tolist():
        size = abs(difference).bit_length()
        bits += f"{size:05b}"
        if 0 < size < 16:
            bits += f"{difference if difference > 0 else difference + (1 << size) - 1:0{size}b}"
    bits += "1" * (-len(bits) % 8)
    scan = int(bits, 2).to_bytes(len(bits) // 8).replace(b"\xff", b"\xff\0")
    segments = (
        (0xC3, struct.pack(">BHHB3B", 16, *image.shape, 1, 1, 0x11, 0)),
        (0xC4, bytes([0, 0, 0, 0, 0, 17, *[0] * 11, *range(17)])),
        (0xDA, bytes([1, 1, 0, 1, 0, 0])),
    )
    head = b"".join(
        struct.pack(">BBH", 0xFF, mark, len(body) + 2) + body for mark, body in segments
    )
    return b"\xff\xd8" + head + scan + b"\xff\xd9"
