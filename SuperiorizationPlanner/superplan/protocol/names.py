"""When two spellings name the same structure.

The first word of each row below is the name in AAPM TG-263 (Mayo et al. 2018). A row holds only
spellings of one volume: a wall, a planning margin or a bowel bag is not its organ.
"""

import re
import unicodedata
from functools import lru_cache

_SINGLE = """
Body External Outline BodyOutline PatientOutline ExternalContour OuterContour BodyContour Patient
Rectum Rect Rektum Recto Retto
Bladder UrinaryBladder Blad Blase Harnblase Vessie Vejiga Vescica
Bowel_Small SmallBowel SmallIntestine SmBowel SBowel
Bowel_Large LargeBowel LargeIntestine LgBowel
Spc_Bowel Bag_Bowel BowelBag
Colon_Sigmoid Sigmoid SigmoidColon
Canal_Anal AnalCanal
PenileBulb Bulb BulbPenile
SeminalVes SeminalVesicle SeminalVesicles SemVes SV
Prostate Prostata
SpinalCord Cord CordSpinal Myelon
SpinalCanal CanalSpinal
Brainstem BStem
OpticChiasm Chiasm Chiasma OpticChiasma
Esophagus Oesophagus Esoph
Heart Herz Coeur
Lungs BothLungs LungsBoth LungBoth TotalLung TotalLungs LungTotal LungsTotal WholeLung
Kidneys BothKidneys KidneysBoth KidneyBoth TotalKidney KidneyTotal KidneysTotal
Parotids BothParotids ParotidGlands
Bone_Mandible Mandible
Cavity_Oral OralCavity
Glnd_Thyroid Thyroid ThyroidGland
Pituitary PituitaryGland Hypophysis
Musc_Constrict Constrictor Constrictors PharyngealConstrictor PharyngealConstrictors
Musc_Constrict_S SuperiorConstrictor SuperiorPharyngealConstrictor PCM_Sup
Musc_Constrict_M MiddleConstrictor MiddlePharyngealConstrictor PCM_Mid
Musc_Constrict_I InferiorConstrictor InferiorPharyngealConstrictor PCM_Inf
Larynx_SG SupraglotticLarynx Supraglottis
A_LAD LAD
A_Aorta Aorta
GreatVes GreatVessels
"""
_PAIRED = """
Femur_Head FemoralHead FemHead HeadOfFemur HeadFemur
Femur
Parotid ParotidGland Parotis
Glnd_Submand Submandibular SubmandibularGland Submand SMG
Glnd_Lacrimal Lacrimal LacrimalGland
OpticNrv OpticNerve OptNerve
BrachialPlex BrachialPlexus
Eye Globe Eyeball
Lens
Cochlea
Hippocampus
Lobe_Temporal
A_Carotid Carotid CarotidArtery
Joint_TM TMJ
Glnd_Adrenal Adrenal AdrenalGland
Lung
Kidney
Breast
"""
_SIDES = {
    **dict.fromkeys(("l", "lt", "lft", "left"), "left"),
    **dict.fromkeys(("r", "rt", "rgt", "right"), "right"),
}
# Signs that TG-263 gives a meaning, such as ~ for a partial organ, are words of their own.
_WORD = re.compile(r"\d+(?:\.\d+)?|[^\W\d_]+|[^\w\s.,:()\[\]-]")
_HELPER_WORDS = re.compile(
    "opt|ring|eval|minus|crop|overlap|ovl|shell|avoid|margin|exp|old|copy|test|prv|[!~^+&]"
)
_TARGET_WORDS = re.compile("^[a-z]?(ptv|ctv|gtv|itv)|target$|^target")


def _words(name: str) -> list[str]:
    plain = unicodedata.normalize("NFKC", name).casefold()
    # Lung-GTV is the lung less the tumour, and Lung_GTV may be the tumour.
    return _WORD.findall(re.sub(r"-\s*(?=[pcgi]tv)", " minus ", plain))


def _join(words: list[str]) -> str:
    """Run the words together, but so that PTV_1_2 is not PTV_12, nor the sacral VB_S the plural."""
    return "".join(f"<{word}>" if word[0].isdigit() or word == "s" else word for word in words)


def _table(rows: str) -> dict[str, str]:
    """Each spelling's standard name. TG-263 also allows its words in reverse order."""
    table = {}
    for row in rows.strip().split("\n"):
        standard, *others = map(_words, row.split())
        for words in (standard, standard[::-1], *others):
            table[_join(words)] = _join(standard)
    return table


_SINGLES, _PAIRS = _table(_SINGLE), _table(_PAIRED)


@lru_cache(maxsize=4096)
def name_key(name: str) -> tuple[str, str]:
    """The organ and its side ("left", "right" or ""): equal for spellings of one structure."""
    words = _words(name)
    joined = _join(words)
    if known := _SINGLES.get(joined) or _PAIRS.get(joined):
        return known, ""
    sides = [word for word in words if word in _SIDES]
    if len(sides) == 1:
        rest = _join([word for word in words if word not in _SIDES])
        return _PAIRS.get(rest, rest), _SIDES[sides[0]]
    for word, side in _SIDES.items():  # Written as one word, such as LtParotid.
        for rest in (joined.removeprefix(word), joined.removesuffix(word)):
            if rest in _PAIRS:
                return _PAIRS[rest], side
    return joined or name, ""


def is_body(name: str) -> bool:
    return name_key(name) == ("body", "")


def looks_like_target(name: str) -> bool:
    words = _words(name)
    return bool(words) and _TARGET_WORDS.search(words[0]) is not None


def is_kind_of(name: str, generic: str) -> bool:
    """Whether `name` is a particular case of a bare target name, as PTV_7920 is of PTV."""
    kind, words = name_key(generic), _words(name)
    if kind == ("ptv", "") and "".join(words) in ("target", "outertarget", "planningtargetvolume"):
        return True
    if kind not in (("ptv", ""), ("ctv", ""), ("gtv", ""), ("itv", "")):
        return False
    subtraction = re.search(r"-\s*(?!high|low|mid)[^\W\d]", name, re.IGNORECASE)
    rest = "".join(words)
    return rest.startswith(kind[0]) and not subtraction and not _HELPER_WORDS.search(rest)
