"""The released name of `kdl_nipype.plotting`, which keeps working."""

from kdl_nipype.plotting import *  # noqa: F403
from kdl_nipype.plotting import __all__  # noqa: F401
