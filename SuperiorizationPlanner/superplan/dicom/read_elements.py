"""Datasets from files, and values from datasets.

Only elements that are asked for are interpreted, so a flaw in any other does no harm.
"""

import io
import logging
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from pydicom.datadict import dictionary_description, keyword_dict
from pydicom.dataelem import RawDataElement
from pydicom.dataset import Dataset, FileMetaDataset
from pydicom.filereader import read_dataset
from pydicom.multival import MultiValue
from pydicom.sequence import Sequence
from pydicom.tag import BaseTag

from superplan import limits
from superplan.arrays import Floats
from superplan.dicom.read_files import Source
from superplan.errors import InputError

IMPLICIT = "1.2.840.10008.1.2"
EXPLICIT = "1.2.840.10008.1.2.1"
DEFLATED = "1.2.840.10008.1.2.1.99"
BIG_ENDIAN = "1.2.840.10008.1.2.2"

_UNDEFINED_LENGTH = 0xFFFFFFFF
_PIXEL_DATA = 0x7FE00010
_ITEM_TAGS = (b"\xfe\xff\x00\xe0", b"\xff\xfe\xe0\x00")


class Damaged(Exception):
    """A file breaks the standard where it is relied on. The message says how, in a few words."""


@contextmanager
def quietly() -> Iterator[None]:
    """Silence pydicom, whose warnings and log quote the values that it dislikes."""
    logger = logging.getLogger("pydicom")
    level = logger.level
    logger.setLevel(logging.CRITICAL + 1)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except MemoryError:
        raise InputError(
            "There is not enough memory to read these files; "
            "close other programs or export a smaller series."
        ) from None
    finally:
        logger.setLevel(level)


@contextmanager
def blaming(source: Source) -> Iterator[None]:
    """Turn damage into a refusal that names the file."""
    try:
        yield
    except Damaged as damage:
        raise InputError(
            f"The file {source.name!r} is damaged ({damage}); export it again."
        ) from None


@contextmanager
def as_damage(how: str) -> Iterator[None]:
    """On bad bytes pydicom raises a dozen kinds of error, whose messages may quote a patient."""
    try:
        yield
    except (InputError, Damaged, MemoryError):
        raise
    except Exception:
        raise Damaged(how) from None


def parse(source: Source, *, pixels: bool = True) -> Dataset | None:
    """The file's dataset, with its transfer syntax in `file_meta`, or None if it is not DICOM."""
    start = source.read(144)
    offset = _first_element(start)
    if offset is None:
        if start.startswith(b"PK\x03\x04"):
            raise Damaged("it is a zip that cannot be opened")
        return None
    with as_damage("its elements cannot be told apart"):
        return _parse(source, offset, pixels)


def _first_element(start: bytes) -> int | None:
    """PS3.10 7.1 asks for a preamble and a prefix, which older planning systems leave out."""
    if start[128:132] == b"DICM":
        return 132
    if start[:4] == b"DICM":
        return 4
    group, element, rest = start[:2], start[2:4], start[4:8]
    known = group in (b"\x02\x00", b"\x08\x00", b"\x00\x08") and 0 in element and len(rest) == 4
    command = start[:8] == b"\0\0\0\0\x04\0\0\0"
    return 0 if command or (known and (rest[:2].isupper() or rest[2:] == b"\0\0")) else None


def _parse(source: Source, offset: int, pixels: bool) -> Dataset:
    # Read from memory, a false length cannot reserve more than the file holds.
    data = source.read()
    stream = io.BytesIO(data)
    stream.seek(offset)
    meta = read_dataset(stream, False, True, stop_when=lambda tag, *_: tag >> 16 != 2)
    syntax = code(meta, "TransferSyntaxUID")
    if syntax == DEFLATED:
        data = _inflate(stream.read(), source)
        stream, syntax = io.BytesIO(data), EXPLICIT
    # The first element shows the encoding more truly than the header does.
    first = data[stream.tell() : stream.tell() + 6]
    implicit = not (first[4:].isalpha() and first[4:].isupper())
    big = not implicit and first[:2] == b"\x00\x08"
    if syntax in ("", IMPLICIT, EXPLICIT, BIG_ENDIAN):
        syntax = BIG_ENDIAN if big else IMPLICIT if implicit else EXPLICIT
    if len(data) > 8 * limits.SEQUENCE_ITEMS and (
        data.count(_ITEM_TAGS[big]) > limits.SEQUENCE_ITEMS
    ):
        raise InputError(
            f"The file {source.name!r} has more than {limits.SEQUENCE_ITEMS:,} items, "
            "which is the limit; export fewer structures."
        )
    last = _PIXEL_DATA if pixels else _PIXEL_DATA - 1
    seen = 0

    def is_past_the_end(tag: BaseTag, vr: str | None, length: int) -> bool:
        nonlocal seen
        seen += 1
        # Zeros that pad a file would otherwise be read as millions of empty elements.
        return int(tag) > last or (int(tag) == 0 and length == 0) or seen > 0xFFFF

    dataset = read_dataset(stream, implicit, not big, stop_when=is_past_the_end)
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = syntax  # type: ignore[assignment]
    dataset.file_meta.MediaStorageSOPClassUID = code(meta, "MediaStorageSOPClassUID")  # type: ignore[assignment]
    return dataset


def _inflate(deflated: bytes, source: Source) -> bytes:
    """Measure first, in small pieces, so that a file past the limit takes no memory."""
    inflater, size = zlib.decompressobj(-zlib.MAX_WBITS), 0
    for start in range(0, len(deflated), 4096):
        size += len(inflater.decompress(deflated[start : start + 4096]))
        if size > limits.FILE_BYTES:
            raise InputError(
                f"The file {source.name!r} inflates past the limit of "
                f"{limits.FILE_BYTES >> 20} MB; move it out of the folder."
            )
    return zlib.decompress(deflated, -zlib.MAX_WBITS)


def has(dataset: Dataset, keyword: str) -> bool:
    return keyword_dict[keyword] in dataset


def _stored(dataset: Dataset, keyword: str) -> Any:
    """The element as pydicom holds it, which is raw until its value is first asked for."""
    with as_damage(f"its {_title(keyword)} cannot be read"):
        element = dataset.get_item(keyword_dict[keyword])
    if isinstance(element, RawDataElement) and element.length not in (
        len(element.value or b""),
        _UNDEFINED_LENGTH,
    ):
        raise Damaged(f"its {_title(keyword)} is cut short")
    return element


def _title(keyword: str) -> str:
    return dictionary_description(keyword_dict[keyword])


def raw(dataset: Dataset, keyword: str) -> bytes:
    """The bytes of an element, or none if it is absent."""
    element = _stored(dataset, keyword)
    value = None if element is None else element.value
    if value is None or isinstance(value, bytes):
        return value or b""
    parts = value if isinstance(value, MultiValue) else [value]
    return "\\".join(map(str, parts)).encode(errors="replace")


def code(dataset: Dataset, keyword: str) -> str:
    """A code string or a UID in capitals, or "" if it is absent."""
    return raw(dataset, keyword)[:1024].decode("latin-1").strip("\0 ").upper()


def uid(dataset: Dataset, keyword: str) -> str:
    return raw(dataset, keyword)[:128].decode("latin-1").strip("\0 ")


def numbers(dataset: Dataset, keyword: str, count: int | None = None) -> Floats:
    """Decimal or integer strings (PS3.5 6.2), which must be `count` if that is given.

    pydicom makes an object of each number, which takes seconds for a patient's contours.
    """
    # Some exporters write the decimal comma of their locale.
    written = raw(dataset, keyword).strip(b"\0 \\").replace(b",", b".")
    if not written and count:
        raise Damaged(f"it has no {_title(keyword)}")
    try:
        values = np.fromstring(written, sep="\\") if written else np.empty(0)
    except ValueError:
        values = np.array([np.nan])
    expected = written.count(b"\\") + 1 if written else 0
    if len(values) != expected or count not in (None, expected) or not np.isfinite(values).all():
        raise Damaged(f"its {_title(keyword)} is not valid")
    return values


def number(dataset: Dataset, keyword: str) -> float | None:
    """One number that matters, or None if it is absent."""
    values = numbers(dataset, keyword)
    return float(values[0]) if len(values) else None


def hint(dataset: Dataset, keyword: str) -> float:
    """One number that can be done without, or 0 if it is absent or not valid."""
    try:
        return number(dataset, keyword) or 0.0
    except Damaged:
        return 0.0


def short(dataset: Dataset, keyword: str) -> int | None:
    """A 16-bit element, read as unsigned, or None if it is absent."""
    element = _stored(dataset, keyword)
    if element is None or element.value in (None, b""):
        return None
    if isinstance(element.value, int):
        return element.value & 0xFFFF
    if not isinstance(element, RawDataElement) or element.length != 2:
        raise Damaged(f"its {_title(keyword)} is not valid")
    return int.from_bytes(element.value or b"", "little" if element.is_little_endian else "big")


def text(dataset: Dataset, keyword: str) -> str:
    """Text in the file's character set, on one line, or "" if it is absent."""
    stored = raw(dataset, keyword)[:1024]
    if stored.isascii() and b"\x1b" not in stored:
        value = stored.decode()
    else:
        value = _decode(dataset, keyword, stored)
    return "".join(letter if letter >= " " else " " for letter in value).strip()


def _decode(dataset: Dataset, keyword: str, stored: bytes) -> str:
    from pydicom.charset import decode_bytes, default_encoding

    declared = dataset._character_set
    encodings = [declared] if isinstance(declared, str) else list(declared)
    if b"\x1b" not in stored and encodings in ([default_encoding], ["latin_1"], ["UTF8"]):
        # These are often mistaken for each other, and Latin-1 is hardly ever valid UTF-8.
        try:
            return stored.decode()
        except UnicodeDecodeError:
            return stored.decode("latin-1")
    delimiters = {ord("^"), ord("=")} if keyword.endswith(("PatientName", "ianName")) else set()
    try:
        return decode_bytes(stored, encodings, delimiters)
    except (ValueError, LookupError):
        return stored.decode("latin-1")


def items(dataset: Dataset, *keywords: str) -> list[Dataset]:
    """The items of a sequence, or of sequences nested in the order given. Absent ones are empty."""
    found = [dataset]
    for keyword in keywords:
        found = [item for parent in found for item in _sequence(parent, keyword)]
    return found


def _sequence(dataset: Dataset, keyword: str) -> list[Dataset]:
    element = _stored(dataset, keyword)
    if element is None:
        return []
    how = f"its {_title(keyword)} cannot be read"
    with as_damage(how):
        if isinstance(element, RawDataElement) and element.VR == "UN":
            # PS3.5 6.2.2: a sequence of unknown type is in implicit VR little endian.
            dataset[element.tag] = element._replace(
                VR="SQ", is_implicit_VR=True, is_little_endian=True
            )
        value = dataset[element.tag].value
    if value and not isinstance(value, Sequence):
        raise Damaged(how)
    return list(value or ())
