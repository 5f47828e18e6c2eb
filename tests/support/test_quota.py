"""Against the files that Linux shows for control groups of both versions."""

import math

import pytest

from otsengine.support import workers
from otsengine.support.quota import cpu_quota

V2 = "0::/pod/box", "cgroup2 cgroup2 rw"
V1 = "5:memory:/other\n4:cpu,cpuacct:/pod/box\n3:cpuset:/", "cgroup cgroup rw,cpu,cpuacct"


def v1(folder, quota):
    return {f"{folder}cpu.cfs_quota_us": quota, f"{folder}cpu.cfs_period_us": "50000"}


@pytest.mark.parametrize(
    ("version", "root", "files", "expected"),
    [
        (V2, "/", {"pod/box/cpu.max": "150000 100000"}, 1.5),
        (V2, "/", {"pod/box/cpu.max": "max 100000"}, math.inf),
        (V2, "/", {"pod/box/cpu.max": "400000 100000", "pod/cpu.max": "200000 100000"}, 2),
        (V2, "/", {"pod/other/cpu.max": "100000 100000"}, math.inf),
        (("0::/", V2[1]), "/", {"cpu.max": "50000 100000"}, 0.5),  # in a namespace of its own
        (V2, "/", {"pod/box/cpu.max": ""}, math.inf),
        (V1, "/", v1("pod/box/", "150000") | v1("", "-1"), 3),
        (V1, "/pod/box", v1("", "100000"), 2),  # only its own group is mounted
        (V1, "/", v1("pod/box/", "-1") | v1("other/", "50000"), math.inf),
    ],
)
def test_the_quota_is_the_least_of_the_groups_own_and_those_above(
    tmp_path, version, root, files, expected
):
    groups, system = version
    mounts = (
        f"1 0 8:1 / / rw - ext4 /dev/sda rw\n2 1 0:3 {root} {tmp_path}/fs rw shared:4 - {system}"
    )
    texts = {"cgroup": groups, "mountinfo": mounts} | {f"fs/{name}": files[name] for name in files}
    for name, text in texts.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert cpu_quota(tmp_path) == expected


def test_a_system_without_control_groups_has_no_quota(tmp_path):
    assert cpu_quota(tmp_path) == math.inf


@pytest.mark.parametrize(("quota", "expected"), [(0.2, 1), (2.5, 3), (64, 8), (math.inf, 8)])
def test_cores_are_the_quota_rounded_up_but_no_more_than_there_are(monkeypatch, quota, expected):
    monkeypatch.setattr(workers.os, "sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setattr(workers, "cpu_quota", lambda: quota)
    assert workers.cores() == expected
