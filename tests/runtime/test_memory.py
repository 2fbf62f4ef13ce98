import pytest

from kdl_nipype.runtime import cgroups
from kdl_nipype.runtime.memory import memory_limit
from kdl_nipype.runtime.threads import granted_cores

JOB = "system.slice/slurmstepd.scope/job_7"


@pytest.fixture
def machine(tmp_path, monkeypatch):
    def describe(membership, files):
        for name, text in {"self": membership, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    monkeypatch.setattr(cgroups, "_MOUNT", tmp_path)
    monkeypatch.setattr(cgroups, "_MEMBERSHIP", tmp_path / "self")
    return describe


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/", {"memory.max": 5000}),
        (
            f"0::/{JOB}/step_0/user/task_0",
            {
                f"{JOB}/memory.max": 5000,
                f"{JOB}/step_0/user/task_0/memory.max": "max",
                "system.slice/slurmstepd.scope/job_8/memory.max": 10,
            },
        ),
        (
            "5:cpu,cpuacct:/other\n4:memory:/slurm/uid_1/job_7/step_0\n0::/",
            {
                "memory/memory.limit_in_bytes": 2**63 - 4096,
                "memory/slurm/uid_1/job_7/step_0/memory.limit_in_bytes": 5000,
                "memory/other/memory.limit_in_bytes": 10,
            },
        ),
    ],
)
def test_the_limit_of_any_cgroup_around_the_process_counts(machine, membership, files):
    machine(membership, files)
    assert memory_limit() == 5000


def test_so_does_its_quota_of_cores(machine, monkeypatch):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(16), raising=False)
    machine(f"0::/{JOB}/step_0", {f"{JOB}/cpu.max": "100000 100000"})
    assert granted_cores() == 1


@pytest.mark.parametrize(
    "settings",
    [{"SLURM_MEM_PER_NODE": "60"}, {"SLURM_MEM_PER_CPU": "20", "SLURM_CPUS_ON_NODE": "3"}],
)
def test_a_slurm_without_cgroups_states_its_limit(monkeypatch, settings):
    for name, value in settings.items():
        monkeypatch.setenv(name, value)
    assert memory_limit() == 60 * 2**20
