"""A CT and structures, from any source, made into a patient with one body outline."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from superplan.errors import InputError
from superplan.patient.model import CT, Identity, Patient, Structure
from superplan.patient.raster import extent_lps, mask_on_axes

_BODY_NAME = re.compile(
    r"(body|external|skin|patient|outer|outline|koerper|körper|aussen|corps|externe|cuerpo)?"
    r"(body|contour|kontur|outline|surface|externe)?"
)
_SAMPLE_MM = 6.0
_TISSUE_HU = -300
_AIR_HU = -900


def assemble_patient(
    ct: CT,
    structures: Iterable[Structure],
    *,
    position: str = "HFS",
    identity: Identity | None = None,
    warnings: Iterable[str] = (),
    body: str | None = None,
) -> Patient:
    """The patient, with repeated names numbered and the body outline found, or else derived.

    `body` names the outline where the user has chosen one.
    """
    given = tuple(structures)
    remarks = list(warnings)
    named = with_unique_names(given, remarks)
    remarks += _check_extents(ct, named)
    sample = _Sample(ct)
    outline = _find_body(named, sample, remarks) if body is None else _named(named, body)
    if outline is None:
        from superplan.patient.body import derive_body

        outline = derive_body(ct)
        outline = replace(
            outline, name=_free_name(outline.name, {s.name.casefold() for s in named})
        )
        named += (outline,)
        remarks.append(
            f"There is no body outline, so {outline.name!r} was derived from the CT, without the "
            "couch; check it."
        )
    else:
        remarks += sample.check_body(outline)
    identity = identity or Identity()
    if named != given:
        identity = replace(identity, structure_set=None)
    return Patient(ct, named, outline.name, position, identity, tuple(dict.fromkeys(remarks)))


def with_unique_names(
    structures: Iterable[Structure], warnings: list[str]
) -> tuple[Structure, ...]:
    """Number repeats as "PTV (2)". A structure with contours keeps its name before an empty one."""
    named = list(structures)
    taken = {structure.name.casefold() for structure in named}
    seen = set()
    for k in sorted(range(len(named)), key=lambda k: not named[k].slabs):
        name = named[k].name
        if name in seen:
            named[k] = replace(named[k], name=_free_name(name, taken))
            taken.add(named[k].name.casefold())
            warnings.append(
                f"Several structures are called {name!r}, so one became {named[k].name!r}; "
                "check which of them the goals mean."
            )
        seen.add(name)
    return tuple(named)


def _free_name(name: str, taken: set[str]) -> str:
    free, count = name, 1
    while free.casefold() in taken:
        count += 1
        free = f"{name} ({count})"
    return free


def _named(structures: tuple[Structure, ...], name: str) -> Structure:
    matches = [s for s in structures if s.name == name] or [
        s for s in structures if s.name.casefold() == name.strip().casefold()
    ]
    if len(matches) != 1:
        names = ", ".join(structure.name for structure in structures) or "none"
        raise InputError(f"There is no structure {name!r} to be the body; choose one of {names}.")
    return matches[0]


def _check_extents(ct: CT, structures: tuple[Structure, ...]) -> list[str]:
    axes = ct.x_mm, ct.y_mm, ct.z_mm
    first = np.array([2 * axis[0] - axis[1] for axis in axes])
    last = np.array([2 * axis[-1] - axis[-2] for axis in axes])
    drawn = [structure for structure in structures if structure.slabs]
    beyond, outside = [], 0
    for structure in drawn:
        low, high = np.array(extent_lps(structure))
        outside += bool(np.any(low >= last) or np.any(high <= first))
        if (np.any(low < first) or np.any(high > last)) and structure.kind != "SUPPORT":
            beyond.append(repr(structure.name))
    if drawn and outside == len(drawn):
        raise InputError(
            "Every structure lies outside the CT; open the CT on which they were drawn."
        )
    if not beyond:
        return []
    return [f"The CT does not cover all of {', '.join(beyond)}; check that no slices are missing."]


def _find_body(
    structures: tuple[Structure, ...], sample: "_Sample", warnings: list[str]
) -> Structure | None:
    """The fullest of those typed as the outline, else of those named like one.

    A name alone is not trusted: "Skin" is as often a rind, and then holds little of the patient.
    """
    drawn = [structure for structure in structures if structure.slabs]
    typed = [structure for structure in drawn if structure.kind == "EXTERNAL"]
    shares = {
        structure: sample.tissue_inside(structure)
        for structure in typed or filter(_is_named_like_a_body, drawn)
    }
    if not shares:
        return None
    best = max(shares, key=shares.__getitem__)
    if not typed and shares[best] < 0.3:
        warnings.append(f"{best.name!r} holds too little of the patient to be the body outline.")
        return None
    if len(shares) > 1:
        warnings.append(
            f"Several structures could be the body outline, and {best.name!r} was used; "
            "choose another if that is wrong."
        )
    return best


def _is_named_like_a_body(structure: Structure) -> bool:
    letters = re.sub(r"[\W\d_]", "", structure.name.casefold())
    return letters not in ("", "contour", "kontur") and bool(_BODY_NAME.fullmatch(letters))


class _Sample:
    """A coarse sample of the CT, to see whether an outline fits the patient."""

    def __init__(self, ct: CT) -> None:
        x, y = (
            slice(
                None, None, int(np.clip(_SAMPLE_MM // (axis[1] - axis[0]), 1, len(axis) // 16 + 1))
            )
            for axis in (ct.x_mm, ct.y_mm)
        )
        self._axes = ct.x_mm[x], ct.y_mm[y], ct.z_mm
        self._hu = ct.hu[:, y, x]
        self._tissue = self._hu > _TISSUE_HU

    def tissue_inside(self, structure: Structure) -> float:
        """The share of the tissue on the structure's own slices that lies in it."""
        inside = mask_on_axes(structure, *self._axes)
        return float(
            (self._tissue & inside).sum() / max(self._tissue[inside.any(axis=(1, 2))].sum(), 1)
        )

    def check_body(self, body: Structure) -> list[str]:
        if not body.slabs:
            return []
        inside = mask_on_axes(body, *self._axes)
        warnings = []
        air = (self._hu[inside] < _AIR_HU).mean() if inside.any() else 1.0
        missed = 1 - self.tissue_inside(body)
        if air > 0.3 or missed > 0.3:
            warnings.append(
                f"The body outline {body.name!r} does not fit the CT: {air:.0%} of it is air and "
                f"{missed:.0%} of the tissue lies outside it; check it, as dose is computed "
                "only inside it."
            )
        return warnings
