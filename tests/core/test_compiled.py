import numba

from spdnet_lightning.core.compiled import kernel


def double(x):
    return 2 * x


def test_a_kernel_is_compiled_once_for_all_processes(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    first, second = kernel(double), kernel(double)
    assert first(2) == second(2) == 4
    assert (len(first.stats.cache_hits), len(second.stats.cache_hits)) == (0, 1)


def test_a_kernel_works_where_no_cache_can_be_kept():
    # numba finds no folder for a function without a file, as for one on a read-only disk.
    assert kernel(eval("lambda x: 2 * x"))(2) == 4
