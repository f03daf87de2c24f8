"""The stored values of an image, by PS3.5 section 8."""

import numpy as np
from pydicom.dataset import Dataset

from superplan.dicom.read_elements import (
    BIG_ENDIAN,
    EXPLICIT,
    IMPLICIT,
    Damaged,
    raw,
    short,
)
from superplan.dicom.read_planes import frame_count


def stored_values(dataset: Dataset) -> np.ndarray:
    """Integers indexed [frame, row, column], before any rescaling."""
    shape = frame_count(dataset), short(dataset, "Rows") or 0, short(dataset, "Columns") or 0
    bits = short(dataset, "BitsAllocated")
    if bits not in (8, 16, 32) or short(dataset, "SamplesPerPixel") not in (None, 1):
        raise Damaged("its pixels are not grey values of 8, 16 or 32 bits")
    signed = short(dataset, "PixelRepresentation")
    if signed not in (0, 1):
        raise Damaged("it does not say whether its pixels are signed")
    data = raw(dataset, "PixelData")
    if not data:
        raise Damaged("its pixels are missing or cut short")
    dtype = np.dtype(f"<{'i' if signed else 'u'}{bits // 8}")
    used = short(dataset, "BitsStored") or bits
    high = short(dataset, "HighBit") or used - 1
    if not used <= high + 1 <= bits:
        raise Damaged("its Bits Stored and High Bit do not fit its pixels")
    syntax = str(dataset.file_meta.TransferSyntaxUID)
    if syntax in (IMPLICIT, EXPLICIT, BIG_ENDIAN):
        values = _native(data, shape, dtype, syntax == BIG_ENDIAN)
    else:
        from superplan.dicom.read_compressed import decompress

        values, high = decompress(data, syntax, shape, dtype, used), used - 1
    if used < bits:
        # PS3.5 8.1.1: the other bits may hold anything, and the sign is that of the high bit.
        values = (values << (bits - 1 - high)) >> (bits - used)
    return values


def _native(data: bytes, shape: tuple[int, int, int], dtype: np.dtype, big: bool) -> np.ndarray:
    count = shape[0] * shape[1] * shape[2]
    # A whole row too many means that Rows or Columns is wrong, which would shear the image.
    if not 0 <= len(data) - count * dtype.itemsize < max(min(shape[1:]) * dtype.itemsize, 2):
        raise Damaged("its pixels do not fill its rows and columns")
    stored = np.frombuffer(data, dtype.newbyteorder(">" if big else "<"), count)
    return stored.astype(dtype, copy=False).reshape(shape)
