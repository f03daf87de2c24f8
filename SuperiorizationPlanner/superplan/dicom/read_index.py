"""What a set of files holds: CT series, structure sets, and what refers to what."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from pydicom.dataset import Dataset

from superplan.about import PRODUCT
from superplan.dicom.read_elements import Damaged, code, has, items, parse, text, uid
from superplan.dicom.read_files import Source
from superplan.dicom.read_planes import Plane, planes_of
from superplan.errors import InputError

_STORAGE = "1.2.840.10008.5.1.4.1.1."
_MODALITIES = {
    **dict.fromkeys((_STORAGE + "2", _STORAGE + "2.1", _STORAGE + "2.2"), "CT"),
    _STORAGE + "4": "MR",
    _STORAGE + "481.2": "RTDOSE",
    _STORAGE + "481.3": "RTSTRUCT",
    _STORAGE + "481.5": "RTPLAN",
    _STORAGE + "481.8": "RTPLAN",
    "1.2.840.10008.1.3.10": "DICOMDIR",
}


@dataclass(eq=False)
class Series:
    """The images of one CT series. `key` is its UID, with a suffix if that names several stacks."""

    key: str
    uid: str
    frame: str
    patient: str
    number: str
    description: str
    planes: list[Plane] = field(default_factory=list)
    flaws: list[str] = field(default_factory=list)


@dataclass(eq=False)
class StructureSet:
    """An RT Structure Set, and the frames of reference, series and images that it refers to."""

    key: str
    uid: str
    source: Source
    patient: str
    label: str
    frames: set[str]
    series: set[str]
    images: set[str]


@dataclass
class Index:
    series: list[Series] = field(default_factory=list)
    structure_sets: list[StructureSet] = field(default_factory=list)
    planned: set[str] = field(default_factory=set)  # Structure sets that a plan refers to.
    other_images: dict[str, str] = field(default_factory=dict)  # Modality by series UID.
    unreadable: list[str] = field(default_factory=list)  # A refusal for each such file.


def modality(dataset: Dataset) -> str:
    """What a file is. A screenshot or dose report from a scanner says CT too, but not its class."""
    sop_class = uid(dataset, "SOPClassUID") or str(dataset.file_meta.MediaStorageSOPClassUID)
    stated, known = code(dataset, "Modality"), _MODALITIES.get(sop_class, "")
    if known == "CT":
        return stated or known
    if stated == "CT" and sop_class and not known and not has(dataset, "ImagePositionPatient"):
        return "secondary capture"
    return known or stated


def build_index(sources: Iterable[Source]) -> Index:
    """Read every file's header. A DICOMDIR adds nothing to that, and is passed over."""
    index = Index()
    series: dict[tuple[str, ...], Series] = {}
    for source in sources:
        try:
            dataset = parse(source, pixels=False)
            if dataset is not None:
                _add(index, series, source, dataset)
        except Damaged as damage:
            index.unreadable.append(_damage(source, damage))
        except InputError as refusal:
            index.unreadable.append(str(refusal))
    index.series = [stack for whole in series.values() for stack in _stacks(whole)]
    _number_repeats(index.series)
    _number_repeats(index.structure_sets)
    return index


def _damage(source: Source, damage: Damaged) -> str:
    return f"The file {source.name!r} is damaged ({damage}); export it again."


def _add(
    index: Index, series: dict[tuple[str, ...], Series], source: Source, dataset: Dataset
) -> None:
    kind = modality(dataset)
    if not kind:
        raise Damaged("it does not say what it holds")
    if kind == "RTSTRUCT":
        index.structure_sets.append(_structure_set(source, dataset))
    elif kind == "RTPLAN":
        # Our own exports say nothing of which structure set the clinic meant.
        if text(dataset, "Manufacturer") != PRODUCT:
            used = items(dataset, "ReferencedStructureSetSequence")
            index.planned.update(uid(item, "ReferencedSOPInstanceUID") for item in used)
    elif kind == "CT" and "LOCALIZER" in code(dataset, "ImageType"):
        index.other_images[uid(dataset, "SeriesInstanceUID")] = "localizer"
    elif kind == "CT":
        names = uid(dataset, "SeriesInstanceUID"), uid(dataset, "FrameOfReferenceUID")
        key = (*names, text(dataset, "PatientID"))
        if key not in series:
            labels = text(dataset, "SeriesNumber"), text(dataset, "SeriesDescription")
            series[key] = Series(key[0], *key, *labels)
        try:
            series[key].planes += planes_of(source, dataset)
        except Damaged as damage:
            series[key].flaws.append(_damage(source, damage))
    elif has(dataset, "Rows") and kind != "RTDOSE":
        index.other_images[uid(dataset, "SeriesInstanceUID")] = kind


def _structure_set(source: Source, dataset: Dataset) -> StructureSet:
    frames = items(dataset, "ReferencedFrameOfReferenceSequence")
    series = [
        item
        for frame in frames
        for item in items(frame, "RTReferencedStudySequence", "RTReferencedSeriesSequence")
    ]
    images = [image for item in series for image in items(item, "ContourImageSequence")]
    if not images:
        path = "ROIContourSequence", "ContourSequence", "ContourImageSequence"
        images = items(dataset, *path)
    rois = items(dataset, "StructureSetROISequence")
    return StructureSet(
        uid(dataset, "SOPInstanceUID"),
        uid(dataset, "SOPInstanceUID"),
        source,
        text(dataset, "PatientID"),
        text(dataset, "StructureSetLabel"),
        {uid(roi, "ReferencedFrameOfReferenceUID") for roi in rois} - {""}
        or {uid(item, "FrameOfReferenceUID") for item in (*frames, dataset)} - {""},
        {uid(item, "SeriesInstanceUID") for item in series} - {""},
        {uid(image, "ReferencedSOPInstanceUID") for image in images} - {""},
    )


def _stacks(series: Series) -> list[Series]:
    """The series less any unmarked localizer, split if it scans the same places several times."""
    axial = [plane for plane in series.planes if not plane.is_upright]
    if len(axial) > 1:
        series.planes = axial
    phases = defaultdict(list)
    for plane in series.planes:
        phases[plane.phase].append(plane)
    places = [{round(plane.z_mm, 2) for plane in phase} for phase in phases.values()]
    # An axial scan numbers each turn as an acquisition, but those do not cover each other.
    if len(phases) < 2 or sum(map(len, places)) < 1.5 * len(set().union(*places)):
        return [series]
    return [
        Series(
            series.key,
            series.uid,
            series.frame,
            series.patient,
            series.number,
            f"{series.description} acquisition {number}".strip(),
            phases[phase],
            series.flaws,
        )
        for number, phase in enumerate(sorted(phases), 1)
    ]


def _number_repeats(entries: list[Series] | list[StructureSet]) -> None:
    totals, counts = Counter(entry.key for entry in entries), Counter[str]()
    for entry in entries:
        counts[entry.key] += 1
        if totals[entry.key] > 1 or not entry.key:
            entry.key = f"{entry.key}/{counts[entry.key]}"
