"""DICOM bytes written straight from PS3.5 and PS3.10, so that they can be wrong in any way.

A dataset is a dict from keyword to value, where None leaves an element out. A private element is
given as `{tag: (vr, bytes)}`, with any false length third.
Only the data dictionary comes from pydicom.
"""

import struct
import zlib

import numpy as np
from pydicom.datadict import dictionary_VR, tag_for_keyword

IMPLICIT = "1.2.840.10008.1.2"
EXPLICIT = "1.2.840.10008.1.2.1"
DEFLATED = "1.2.840.10008.1.2.1.99"
BIG_ENDIAN = "1.2.840.10008.1.2.2"

UNDEFINED = 0xFFFFFFFF
_LONG_VRS = ("OB", "OW", "SQ", "UN", "UT")


class Verbatim(bytes):
    """A whole element, with its tag and length, to be written as it is."""


class Fragments(list):
    """Compressed pixel data."""


def file_bytes(dataset, syntax=EXPLICIT, *, preamble=True, meta=True, undefined=False, claim=None):
    """`undefined` gives sequences no length. `claim` is a false syntax for the header."""
    body = Encoder(syntax, undefined).dataset(dataset)
    if syntax == DEFLATED:
        body = zlib.compress(body, wbits=-15)
    return (header(dataset, claim or syntax, preamble) if meta else b"") + body


def header(dataset, syntax, preamble=True):
    encoder = Encoder(EXPLICIT)
    meta = encoder.dataset(
        {
            "FileMetaInformationVersion": b"\0\1",
            "MediaStorageSOPClassUID": dataset.get("SOPClassUID"),
            "MediaStorageSOPInstanceUID": dataset.get("SOPInstanceUID"),
            "TransferSyntaxUID": syntax,
        }
    )
    length = encoder.element(0x00020000, "UL", struct.pack("<I", len(meta)))
    return (bytes(128) + b"DICM") * preamble + length + meta


class Encoder:
    def __init__(self, syntax, undefined=False):
        self.implicit = syntax == IMPLICIT
        self.order = ">" if syntax == BIG_ENDIAN else "<"
        self.undefined = undefined

    def dataset(self, dataset):
        tagged = {
            tag_for_keyword(key) if isinstance(key, str) else key: value
            for key, value in dataset.items()
            if value is not None
        }
        return b"".join(self._any(tag, tagged[tag]) for tag in sorted(tagged))

    def element(self, tag, vr, value, length=None):
        length = len(value) if length is None else length
        if self.implicit or tag >> 16 == 0xFFFE:
            return struct.pack(f"{self.order}HHI", tag >> 16, tag & 0xFFFF, length) + value
        if length > 0xFFFE and vr not in _LONG_VRS:
            vr = "UN"
        form = "HH2s2xI" if vr in _LONG_VRS else "HH2sH"
        return struct.pack(self.order + form, tag >> 16, tag & 0xFFFF, vr.encode(), length) + value

    def _any(self, tag, value):
        if isinstance(value, Verbatim):
            return value
        if isinstance(value, Fragments):
            parts = [self.element(0xFFFEE000, "", _even(part, b"\0")) for part in [b"", *value]]
            return self._open_ended(tag, "OB", b"".join(parts), 0xFFFEE0DD)
        if isinstance(value, tuple) and isinstance(value[0], str):
            return self.element(tag, *value)
        vr = dictionary_VR(tag).split()[-1]
        if vr == "SQ":
            return self._sequence(tag, value)
        return self.element(tag, vr, self._value(vr, value))

    def _sequence(self, tag, items):
        bodies = [self.dataset(item) for item in items]
        if self.undefined:
            parts = [self._open_ended(0xFFFEE000, "", body, 0xFFFEE00D) for body in bodies]
            return self._open_ended(tag, "SQ", b"".join(parts), 0xFFFEE0DD)
        return self.element(tag, "SQ", b"".join(self.element(0xFFFEE000, "", b) for b in bodies))

    def _open_ended(self, tag, vr, value, end):
        return self.element(tag, vr, value, UNDEFINED) + self.element(end, "", b"")

    def _value(self, vr, value):
        if vr in ("US", "SS") and not isinstance(value, bytes):
            return struct.pack(f"{self.order}H", value & 0xFFFF)
        if vr == "OW" and isinstance(value, np.ndarray):
            value = value.astype(value.dtype.newbyteorder(self.order)).tobytes()
        elif isinstance(value, str):
            value = value.encode("latin-1")
        elif not isinstance(value, bytes):
            value = "\\".join(f"{number:.10g}" for number in np.ravel(value).tolist()).encode()
        return _even(value, b"\0" if vr in ("UI", "OB", "OW") else b" ")


def _even(value, filler):
    return value + filler * (len(value) % 2)
