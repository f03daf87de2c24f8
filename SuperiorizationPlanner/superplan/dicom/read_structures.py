"""The regions of interest of an RT Structure Set, by PS3.3 C.8.8.5, C.8.8.6 and C.8.8.8."""

from dataclasses import dataclass, field

import numpy as np
from pydicom.dataset import Dataset

from superplan import limits
from superplan.about import PRODUCT
from superplan.arrays import Floats
from superplan.dicom.read_elements import (
    Damaged,
    blaming,
    code,
    has,
    hint,
    items,
    number,
    numbers,
    parse,
    raw,
    text,
    uid,
)
from superplan.dicom.read_files import Source
from superplan.dicom.read_index import modality
from superplan.errors import InputError
from superplan.patient.model import Reference, Structure
from superplan.patient.slabs import from_contours, implied_slices

_STRUCTURE_SET = "1.2.840.10008.5.1.4.1.1.481.3"
_NOT_CLOSED = ("POINT", "OPEN_PLANAR", "OPEN_NONPLANAR")
_GREY = (128, 128, 128)


@dataclass(eq=False)
class Roi:
    name: str
    frame: str
    kind: str = ""
    colour: tuple[int, int, int] = _GREY
    contours: list[Floats] = field(default_factory=list)
    types: set[str] = field(default_factory=set)
    has_density: bool = False


@dataclass(frozen=True, eq=False)
class Contours:
    """A structure set as the file has it, before a CT gives its contours a thickness."""

    rois: list[Roi]
    reference: Reference | None
    ours: bool
    warnings: list[str]

    def same_as(self, other: "Contours") -> bool:
        def content(contours: Contours) -> list[tuple[str, str, str, list[bytes]]]:
            return [
                (roi.name, roi.frame, roi.kind, [points.tobytes() for points in roi.contours])
                for roi in contours.rois
            ]

        return content(self) == content(other)

    def structures(
        self, ct_z_mm: Floats | None, frame: str, warnings: list[str]
    ) -> tuple[Structure, ...]:
        """The ROIs in the frame of reference, if one is given. Points and lines come out empty."""
        warnings += self.warnings
        rois = []
        for roi in self.rois:
            if frame and roi.frame not in ("", frame) and roi.contours:
                raise InputError(
                    f"The structure {roi.name!r} is on another frame of reference; "
                    "export the structures on the planning CT."
                )
            rois.append(roi)
            if roi.contours and roi.types & {"OPEN_PLANAR", "OPEN_NONPLANAR"}:
                warnings.append(f"{roi.name!r} has open contours, which were left out; close them.")
            if roi.has_density:
                warnings.append(
                    f"The structure set assigns a density to {roi.name!r}, which is not applied; "
                    "set a density override if it is needed."
                )
        slices = _slices(rois) if ct_z_mm is None else ct_z_mm
        return tuple(
            from_contours(
                roi.name,
                roi.contours,
                slices,
                roi.colour,
                roi.kind,
                literal=self.ours or "CLOSEDPLANAR_XOR" in roi.types,
                warnings=warnings,
            )
            for roi in rois
        )


def _slices(rois: list[Roi]) -> Floats | None:
    """The slices that the ROIs share, or None if they were not drawn on the same ones."""
    planes = [np.array([points[0, 2] for points in roi.contours]) for roi in rois]
    shared = implied_slices(planes)
    own = [np.median(np.diff(z)) for each in planes if len(z := implied_slices([each])) > 1]
    if len(shared) < 2 or not own or np.median(np.diff(shared)) < 0.9 * min(own):
        return None
    return shared


def load_contours(source: Source) -> Contours:
    with blaming(source):
        dataset = parse(source)
        if dataset is None or modality(dataset) != "RTSTRUCT":
            raise InputError(
                f"{source.name!r} is not an RT Structure Set; choose the RTSTRUCT file."
            )
        rois = _rois(dataset)
        warnings = _add_contours(dataset, rois)
        for observation in items(dataset, "RTROIObservationsSequence"):
            if roi := rois.get(hint(observation, "ReferencedROINumber")):
                roi.kind = roi.kind or code(observation, "RTROIInterpretedType")
                roi.has_density |= bool(items(observation, "ROIPhysicalPropertiesSequence"))
        instance = uid(dataset, "SOPInstanceUID")
        return Contours(
            list(rois.values()),
            Reference(_STRUCTURE_SET, instance) if instance else None,
            text(dataset, "Manufacturer") == PRODUCT,
            warnings,
        )


def _rois(dataset: Dataset) -> dict[float | None, Roi]:
    """By ROI Number, which alone ties the three sequences together."""
    listed = items(dataset, "StructureSetROISequence")
    if not listed or not has(dataset, "ROIContourSequence"):
        raise Damaged("it has no structures or is cut short")
    if len(listed) > limits.STRUCTURES:
        raise InputError(
            f"There are more than {limits.STRUCTURES:,} structures, which is the limit; "
            "export those that the plan needs."
        )
    rois: dict[float | None, Roi] = {}
    for item in listed:
        key = number(item, "ROINumber")
        if key is None or key in rois:
            raise Damaged("its structures do not each have an ROI Number of their own")
        name = text(item, "ROIName") or f"ROI {key:g}"
        rois[key] = Roi(name, uid(item, "ReferencedFrameOfReferenceUID"))
    return rois


def _add_contours(dataset: Dataset, rois: dict[float | None, Roi]) -> list[str]:
    warnings = []
    drawn = [
        (item, items(item, "ContourSequence")) for item in items(dataset, "ROIContourSequence")
    ]
    values = sum(raw(c, "ContourData").count(b"\\") + 1 for _, each in drawn for c in each)
    if values > 3 * limits.CONTOUR_POINTS:
        raise InputError(
            f"The structures have more than {limits.CONTOUR_POINTS:,} contour points, which is "
            "the limit; export those that the plan needs."
        )
    for item, contours in drawn:
        roi = rois.get(number(item, "ReferencedROINumber"))
        if roi is None:
            if contours:
                warnings.append(
                    "Some contours belong to no named structure and were left out; "
                    "export the structure set again if one is missing."
                )
            continue
        roi.colour = _colour(item)
        for contour in contours:
            shape = code(contour, "ContourGeometricType")
            roi.types.add(shape)
            if shape not in _NOT_CLOSED and len(points := _points(contour, roi.name)):
                roi.contours.append(points)
    return warnings


def _points(contour: Dataset, name: str) -> Floats:
    values = numbers(contour, "ContourData")
    # Exporters differ on whether a repeated first point counts.
    if len(values) % 3 or len(values) // 3 < hint(contour, "NumberOfContourPoints") - 1:
        raise Damaged(f"a contour of {name!r} lacks some of its points")
    if np.abs(values).max(initial=0) > limits.COORDINATE_MM:
        raise Damaged(f"{name!r} lies over {limits.COORDINATE_MM / 1000:g} m from the origin")
    return values.reshape(-1, 3)


def _colour(item: Dataset) -> tuple[int, int, int]:
    try:
        red, green, blue = numbers(item, "ROIDisplayColor", 3).clip(0, 255).astype(int).tolist()
    except Damaged:
        return _GREY
    return red, green, blue
