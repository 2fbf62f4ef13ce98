"""The HCP1065 atlas: its files, its credit, and its bundles in plain words."""

import re

from kdl_nipype.atlases.hcp1065_names import MAJOR, OTHER_NAMES
from kdl_nipype.atlases.record import Atlas, Title

_FAMILIES = {
    "Association": "Association tracts",
    "ProjectionBasalGanglia": "Projections of the thalamus and basal ganglia",
    "ProjectionBrainstem": "Projections of the brainstem",
    "Commissure": "Commissures",
    "Cerebellum": "Cerebellum",
    "CranialNerve": "Cranial nerves",
}
_NAME = re.compile(rf"({'|'.join(_FAMILIES)})_([A-Za-z]+?)(L|R|-lr|-rl)?(?:_(\w+))?")
_HEMISPHERES = {"L": "left", "R": "right", "-lr": "left", "-rl": "right", None: ""}
# The titles, by tract and part, that cannot be made by splitting the name into its words.
_WORDS = {
    ("CNII", None): "optic nerve (II)",
    ("CNIII", None): "oculomotor nerve (III)",
    ("CNV", None): "trigeminal nerve (V)",
    ("CNVII", None): "facial nerve (VII)",
    ("CNVIII", None): "vestibulocochlear nerve (VIII)",
    ("Cingulum", "SuperiorLongitudinalFasciculus1"): "superior longitudinal fasciculus I",
    ("SuperiorLongitudinalFasciculus", "2"): "superior longitudinal fasciculus II",
    ("SuperiorLongitudinalFasciculus", "3"): "superior longitudinal fasciculus III",
    ("InferiorFrontoOccipitalFasciculus", None): "inferior fronto-occipital fasciculus",
    ("HippocampusAlveus", None): "alveus of the hippocampus",
    # Both of these tracts are named after the hemisphere of the thalamus that they reach.
    ("DentatorubrothalamicTract", None): "decussating dentatorubrothalamic tract",
    ("NonDecussatingDentatorubrothalamicTract", None): "non-decussating dentatorubrothalamic tract",
}


def _title(name: str) -> Title | None:
    if not (parts := _NAME.fullmatch(name)):  # the user has renamed it
        return None
    family, tract, side, part = parts.groups()
    if (tract, part) in _WORDS:
        words = _WORDS[tract, part]
    elif part and family == "Commissure":
        words = f"{_spaced(tract)}: {_spaced(part)}"
    else:
        words = f"{_spaced(part or '').replace(' ', '-')} {_spaced(tract)}".strip()
    text = f"{_HEMISPHERES[side]} {words}".strip()
    return Title(text[0].upper() + text[1:], words[0].upper() + words[1:], _FAMILIES[family])


def _spaced(words: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", words).lower()


HCP1065 = Atlas(
    url="https://raw.githubusercontent.com/frankyeh/DSI-Studio-atlas/"
    "bf5afab9b2405f076b1acdf4706c9688525eb713/ICBM152_adult/",
    files={
        "ICBM152_adult.tt.gz": ("481d62767b77e4196ff74dcbc444b0cf302d9e86bdd7fc7a92ffcbc13e0adc93"),
        "ICBM152_adult.tt.gz.txt": (
            "20d9ca860c4395fa8d1c4296eef35cc3d7773ad7742800ec90f074c266769125"
        ),
    },
    space="MNI152NLin2009cAsym",
    credit="HCP1065 atlas by F.-C. Yeh and colleagues (NeuroImage 178:57-68, 2018, and its "
    "later update), from data of the WU-Minn Human Connectome Project. CC BY-SA 4.0, "
    "github.com/frankyeh/DSI-Studio-atlas",
    origin="The bundles were those of the HCP1065 atlas, an update of the atlas of Yeh et al. "
    "(2018), which is based on data of the WU-Minn Human Connectome Project and is available under "
    "the CC BY-SA 4.0 licence (https://github.com/frankyeh/DSI-Studio-atlas).",
    references=(
        "F.-C. Yeh et al., Population-averaged atlas of the macroscale human structural connectome "
        "and its network topology. NeuroImage 178:57-68, 2018.",
    ),
    symmetric=True,
    title=_title,
    grid=([[1, 0, 0, -96], [0, 1, 0, -132], [0, 0, 1, -78], [0, 0, 0, 1]], (193, 229, 193)),
    other_names=OTHER_NAMES,
    major=MAJOR,
)
