import pytest

from otsengine.support.blas import blas_threads, one_blas_thread


def test_the_threads_come_back_only_when_the_last_of_overlapping_blocks_ends():
    before = blas_threads()
    if max(before, default=1) == 1:
        pytest.skip("there is no OpenBLAS with several threads")
    first, second = one_blas_thread(), one_blas_thread()
    first.__enter__()
    with second:
        first.__exit__(None, None, None)
        assert set(blas_threads()) == {1}
    assert blas_threads() == before
