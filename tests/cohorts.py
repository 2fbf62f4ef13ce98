"""Made-up studies, as arrays and as the tables of a `Study`."""

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

from kdl_nipype import Study

BUNDLES = ["AF_L", "AF_R", "CC", "CST_L", "CST_R"]
N_NODES = 30


def profiles(n_scans, seed=0, n_bundles=5, n_nodes=N_NODES):
    """Scans x bundles x nodes: smooth, around 0.5, with an SD of about 0.03."""
    noise = np.random.default_rng(seed).normal(size=(n_scans, n_bundles, n_nodes))
    return 0.5 + 0.07 * gaussian_filter1d(noise, 1.5, mode="wrap")


def participants(*sizes, seed=0, groups=("control", "patient", "relative")):
    random, n = np.random.default_rng(seed), sum(sizes)
    return pd.DataFrame({
        "subjectID": [f"sub-{number:02}" for number in range(n)],
        "group": np.repeat(groups[: len(sizes)], sizes),
        "age": random.uniform(20, 70, n).round(1),
        "sex": np.resize(["f", "m"], n),
    })  # fmt: skip


def with_visits(people, counts):
    rows = people.loc[people.index.repeat(counts)].reset_index(drop=True)
    visits = rows.groupby("subjectID").cumcount()
    return rows.assign(sessionID=[f"ses-{visit + 1}" for visit in visits], years=visits * 1.5)


def study_of(people, bundles=BUNDLES, **maps):
    """`maps` are scans x bundles x nodes, with a scan for each row of `people`."""
    _, n_bundles, n_nodes = next(iter(maps.values())).shape
    places = pd.MultiIndex.from_product([bundles[:n_bundles], range(n_nodes)])
    places = places.to_frame(index=False, name=["tractID", "nodeID"])
    nodes = people.filter(["subjectID", "sessionID"]).merge(places, how="cross")
    return Study(nodes.assign(**{name: one.ravel() for name, one in maps.items()}), people.copy())


def with_statuses(study, statuses, n_streamlines=1000):
    """Give a study the table of bundles. `statuses` is scans x bundles."""
    rows = study.nodes.drop_duplicates(["subjectID", "tractID"])
    totals = np.broadcast_to(np.reshape(n_streamlines, (-1, 1)), statuses.shape).ravel()
    study.bundles = pd.DataFrame({
        "subject": rows["subjectID"].to_numpy(), "name": rows["tractID"].to_numpy(),
        "n_streamlines": totals // 10, "share": 0.1, "status": statuses.ravel(),
    })  # fmt: skip
    return study


def dipped(n_controls=16, n_patients=16, depth=0.1):
    """The patients' FA is lower at nodes 10 to 17 of CST_R."""
    people, fa = participants(n_controls, n_patients), profiles(n_controls + n_patients)
    fa[n_controls:, 4, 10:18] -= depth
    return people, fa
