"""Make two kernels from one set of distances."""

from dipy.data import get_fnames

from kdl_nipype.interfaces import KernelMatrix, StreamlineDistance

fornix = get_fnames(name="fornix")
distances = StreamlineDistance(in_file=fornix).run().outputs
usual = KernelMatrix(in_file=distances.out_file).run().outputs
narrow = KernelMatrix(in_file=distances.out_file, gamma=4 * usual.gamma).run().outputs
print(usual.gamma, usual.out_file)
print(narrow.gamma, narrow.out_file)
