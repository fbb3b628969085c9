"""A container's limits, as both versions of Linux's control groups state them."""

import psutil
import pytest

from napari_tvdenoise.tiling import machine

NO_LIMIT = "9223372036854771712"


@pytest.mark.parametrize(
    ("files", "cores", "memory"),
    [
        ({}, 8, None),
        ({"cpu.max": "max 100000", "memory.max": "max"}, 8, None),
        ({"cpu.max": "250000 100000", "memory.max": "1048576"}, 3, 2**20),
        ({"cpu.max": "6400000 100000"}, 8, None),
        (
            {
                "cpu/cpu.cfs_quota_us": "-1",
                "cpu/cpu.cfs_period_us": "100000",
                "memory/memory.limit_in_bytes": NO_LIMIT,
            },
            8,
            None,
        ),
        (
            {
                "cpu/cpu.cfs_quota_us": "50000",
                "cpu/cpu.cfs_period_us": "100000",
                "memory/memory.limit_in_bytes": "1048576",
            },
            1,
            2**20,
        ),
    ],
)
def test_a_limit_holds_only_where_one_is_set(files, cores, memory, tmp_path, monkeypatch):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(machine, "_CGROUP", tmp_path)
    monkeypatch.setattr(psutil.Process, "cpu_affinity", lambda _: range(8), raising=False)
    assert machine.usable_cores() == cores
    assert machine.total_memory() == (memory or psutil.virtual_memory().total)
    assert 0 < machine.free_memory() <= machine.total_memory()
