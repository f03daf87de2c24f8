"""Exact outlines as bytes, each under the digest of the label map that shows it."""

from collections.abc import Mapping

from superplan.patient.model import Structure
from superplan.store.packing import Format
from superplan.store.values import Decoder, Encoder

_FORMAT = Format("superplan-structures", 1, "The saved contours", "load the DICOM again")


def structures_to_bytes(structures: Mapping[str, Structure]) -> bytes:
    encoder = Encoder()
    return _FORMAT.pack(encoder.encode(structures), encoder.arrays)


def structures_from_bytes(data: bytes) -> dict[str, Structure]:
    content, arrays = _FORMAT.unpack(data)
    with _FORMAT.reading():
        return dict(Decoder(arrays).decode(content, Mapping[str, Structure]))
