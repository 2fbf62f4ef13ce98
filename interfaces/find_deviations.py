"""Find where one patient lies outside the range of the controls, in made-up profiles."""

import numpy as np
import pandas as pd

from kdl_nipype import Study
from kdl_nipype.interfaces import FindDeviations

people = pd.DataFrame({"subjectID": range(31), "group": ["control"] * 30 + ["patient"]})
nodes = people.merge(pd.DataFrame({"tractID": "CST", "nodeID": range(50)}), how="cross")
lesion = (nodes.pop("group") == "patient") & nodes["nodeID"].between(20, 29)
nodes["FA"] = np.random.default_rng(0).normal(0.5, 0.03, len(nodes)) - 0.2 * lesion
study = Study(nodes, people).save("study")  # or the out_dir of GroupReport
result = FindDeviations(in_file=study, controls="group=control").run().outputs
print(pd.read_csv(result.table, sep="\t"), result.report, sep="\n")
