"""Find where two groups differ, in made-up profiles with a dip in the patients."""

import numpy as np
import pandas as pd

from kdl_nipype import Study
from kdl_nipype.interfaces import CompareGroups

people = pd.DataFrame({"subjectID": range(24), "group": ["control", "patient"] * 12})
nodes = people.merge(pd.DataFrame({"tractID": "CST", "nodeID": range(50)}), how="cross")
dip = (nodes.pop("group") == "patient") & nodes["nodeID"].between(20, 29)
nodes["FA"] = np.random.default_rng(0).normal(0.5, 0.03, len(nodes)) - 0.08 * dip
study = Study(nodes, people).save("study")  # or the out_dir of GroupReport
result = CompareGroups(in_file=study, test="group").run().outputs
print(pd.read_csv(result.findings, sep="\t"), result.report, sep="\n")
