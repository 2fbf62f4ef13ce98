"""What people and other tools call the bundles of the HCP1065 atlas.

The names were looked up in TractSeg 2.10, pyAFQ 3.4, the HCP842 atlas that DIPY fetches, and DSI
Studio's releases of this atlas. A tract that another tool bounds otherwise has no entry, as the
seven parts of TractSeg's callosum and pyAFQ's posterior arcuate have none.
"""

_LONG, _BASAL, _STEM = "Association_", "ProjectionBasalGanglia_", "ProjectionBrainstem_"
_CALLOSUM, _ANTERIOR = "Commissure_CorpusCallosum_", "Commissure_AnteriorCommissure_"


def _parts(tract: str, *parts: str) -> tuple[str, ...]:
    return tuple(tract + part for part in parts)


_CINGULUM = f"{_LONG}Cingulum#_"
_DORSAL = _parts(_CINGULUM, "FrontalParahippocampal", "FrontalParietal", "Parolfactory")
_VENTRAL = _parts(_CINGULUM, "ParahippocampalParietal", "Parahippocampal")
_SLF = (
    f"{_CINGULUM}SuperiorLongitudinalFasciculus1",
    *_parts(f"{_LONG}SuperiorLongitudinalFasciculus#_", "2", "3"),
)
_STRIATAL = _parts(f"{_BASAL}CorticostriatalTract#_", "Anterior", "Posterior", "Superior")
_THALAMIC = _parts(f"{_BASAL}ThalamicRadiation#_", "Anterior", "Posterior", "Superior")
_PONTINE = _parts(f"{_STEM}CorticopontineTract#_", "Frontal", "Parietal", "Occipital")
_MIDDLE, _CEREBELLUM = f"{_LONG}MiddleLongitudinalFasciculus#", "Cerebellum_Cerebellum#"
_UNCROSSED = f"{_STEM}NonDecussatingDentatorubrothalamicTract#"
_CROSSED = _parts(f"{_STEM}DentatorubrothalamicTract", "-lr", "-rl")

# The names of each tract that has two sides, without the side. # stands for the atlas's L or R.
_PAIRED: dict[str, str | tuple[str, ...]] = {
    "AF, ARC, Arcuate": f"{_LONG}ArcuateFasciculus#",
    "C, CG, Cingulum, Cingulum Bundle": _DORSAL + _VENTRAL,
    "CGC, Cingulum Cingulate": _DORSAL,
    "HCC, Cingulum Hippocampus": _VENTRAL,
    "C_FPH": _DORSAL[0],
    "C_FP": _DORSAL[1],
    "C_PO": _DORSAL[2],
    "C_PHP": _VENTRAL[0],
    "C_PH": _VENTRAL[1],
    "EMC": f"{_LONG}ExtremeCapsule#",
    "FAT, AST, Frontal Aslant": f"{_LONG}FrontalAslantTract#",
    "IFOF, IFO, Inferior Fronto-occipital": f"{_LONG}InferiorFrontoOccipitalFasciculus#",
    "ILF, Inferior Longitudinal": f"{_LONG}InferiorLongitudinalFasciculus#",
    "MdLF, Middle Longitudinal": _MIDDLE,
    "PAT, Parietal Aslant": f"{_LONG}ParietalAslantTract#",
    "SLF, Superior Longitudinal, Superior Longitudinal Fasciculus": _SLF,
    "SLF1, SLF_I, Superior Longitudinal I, Superior Longitudinal Fasciculus 1": _SLF[0],
    "SLF2, SLF_II, Superior Longitudinal II": _SLF[1],
    "SLF3, SLF_III, Superior Longitudinal III": _SLF[2],
    "UF, UNC, Uncinate": f"{_LONG}UncinateFasciculus#",
    "VOF, Vertical Occipital": f"{_LONG}VerticalOccipitalFasciculus#",
    "AR": f"{_BASAL}AcousticRadiation#",
    "CS, Corticostriatal Tract": _STRIATAL,
    "CS_A": _STRIATAL[0],
    "CS_P": _STRIATAL[1],
    "CS_S": _STRIATAL[2],
    "CT, TR, Thalamic Radiation": _THALAMIC,
    "ATR, TR_A, Anterior Thalamic": _THALAMIC[0],
    "PTR, TR_P, Posterior Thalamic": _THALAMIC[1],
    "STR, TR_S, Superior Thalamic": _THALAMIC[2],
    "OR": f"{_BASAL}OpticRadiation#",
    "FX, F": f"{_BASAL}Fornix#",
    "CST, Corticospinal": f"{_STEM}CorticospinalTract#",
    "CBT, Corticobulbar": f"{_STEM}CorticobulbarTract#",
    "CPT, Corticopontine Tract": _PONTINE,
    "FPT, CPT_F": _PONTINE[0],
    "PPT, CPT_P": _PONTINE[1],
    "OPT, CPT_O": _PONTINE[2],
    "POPT": _PONTINE[1:],
    "ML": f"{_STEM}MedialLemniscus#",
    "DRTT, Dentatorubrothalamic Tract": (*_CROSSED, _UNCROSSED),
    "ndDRTT": _UNCROSSED,
    "Reticulospinal Tract": f"{_STEM}ReticularTract#",
    "MFB": f"{_STEM}MedialForebrainBundle#",
    "ICP": "Cerebellum_InferiorCerebellarPeduncle#",
    **{f"CN_{n}": f"CranialNerve_CN{n}#" for n in ("II", "III", "V", "VII", "VIII")},
    # This is one tract in DSI Studio's HCP1065, and another in the HCP842 that DIPY fetches.
    "RST": (f"{_STEM}ReticularTract#", "the rubrospinal tract"),
}
# The names that only their spelling tells apart. % stands for left or right.
_HOMONYMS: dict[str, str | tuple[str, ...]] = {
    "MLF_%": _MIDDLE,  # in TractSeg
    "MLF_#": "the medial longitudinal fasciculus",  # in DIPY
    "CB_#": _CEREBELLUM,  # in DIPY and DSI Studio
    "CB_%": _DORSAL + _VENTRAL,  # the cingulum bundle of Slicer's atlas
}
_UNPAIRED: dict[str, str | tuple[str, ...]] = {
    "AC, CA, Anterior Commissure": _parts(_ANTERIOR, "Frontal", "Temporal", "Occipital"),
    "CC, Callosum, Corpus Callosum": _parts(
        _CALLOSUM, "ForcepsMinor", "Body", "Tapetum", "ForcepsMajor"
    ),
    "FMi, FA, CC_ForcepsMinor, Forceps Minor, Callosum Forceps Minor": f"{_CALLOSUM}ForcepsMinor",
    "FMa, FP, CC_ForcepsMajor, Forceps Major, Callosum Forceps Major": f"{_CALLOSUM}ForcepsMajor",
    "CCMid, CC_Body": f"{_CALLOSUM}Body",
    "CC_Tapetum, Tapetum": f"{_CALLOSUM}Tapetum",
    "F_L_R": _parts(f"{_BASAL}Fornix", "L", "R"),
    "MCP": "Cerebellum_MiddleCerebellarPeduncle",
    "SCP": "Cerebellum_SuperiorCerebellarPeduncle",
    "V": "Cerebellum_Vermis",
}
# The tracts whose absence a report names at its top. Chosen: the large, classic tracts of the
# textbooks. Ordinary tracking misses a few of them even in a healthy brain.
_MAJOR = "AF", "IFOF", "ILF", "UF", "SLF2", "SLF3", "FAT", "CST", "ATR", "STR", "OR", "C_FP"


def _other_names() -> dict[str, tuple[str, ...]]:
    entries = [
        (f"{stem}_#", tracts) for stems, tracts in _PAIRED.items() for stem in stems.split(", ")
    ]
    entries += _HOMONYMS.items()
    entries += [(name, tracts) for names, tracts in _UNPAIRED.items() for name in names.split(", ")]
    return {
        name.replace("#", letter).replace("%", word): tuple(
            tract.replace("#", letter)
            for tract in ([tracts] if isinstance(tracts, str) else tracts)
        )
        for name, tracts in entries
        for letter, word in (("L", "left"), ("R", "right"))
    }


OTHER_NAMES = _other_names()
MAJOR = frozenset(
    OTHER_NAMES[name][0]
    for name in (*(f"{stem}_{side}" for stem in _MAJOR for side in "LR"), "FMi", "CCMid", "FMa")
)
