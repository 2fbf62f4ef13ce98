import subprocess
import sys

import pytest

from kdl_nipype.runtime import heap

# It prints the page faults of filling 100 MB of small arrays, a second time.
SCRIPT = """
import resource, threading, numpy as np
from kdl_nipype.runtime import heap
heap.memory_limit = lambda: {limit}
heap.reserve_heap()
for thread in set(threading.enumerate()) - {{threading.current_thread()}}:
    thread.join()
for _ in range(2):
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    assert sum(one.sum() for one in [np.ones(2**17) for _ in range(100)]) == 100 * 2**17
print(resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before)
"""


@pytest.mark.skipif(not heap._has_glibc(), reason="only glibc's heap is reserved")
def test_freed_memory_is_kept_unless_the_process_may_have_little():
    kept, returned = (
        int(subprocess.check_output([sys.executable, "-c", SCRIPT.format(limit=limit)]))
        for limit in (8e9, 1e9)
    )
    assert kept < returned / 10
