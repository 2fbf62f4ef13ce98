"""Measure the Hausdorff distances among the streamlines of DIPY's fornix."""

from dipy.data import get_fnames

from kdl_nipype.interfaces import StreamlineDistance

fornix = get_fnames(name="fornix")
result = StreamlineDistance(in_file=fornix, distance="hausdorff", n_points=15).run()
print(result.outputs.out_file)
