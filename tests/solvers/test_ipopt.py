import numpy as np
import pytest

import otsengine as ots

PROBLEM = ots.assemble(ots.load("case9"), "ac")


def solved(**options):
    return ots.solve(PROBLEM, solver="ipopt", options=options)


def test_an_option_takes_any_type_that_holds_its_value(capfd):
    exact = solved(max_cpu_time=10, max_wall_time=10**12, warm_start_init_point=False)
    rough = solved(tol=np.float32(0.1), compl_inf_tol=np.int64(100), max_iter=1e2)
    assert (exact.status, rough.status) == ("locally-optimal",) * 2
    assert rough.iterations < exact.iterations
    assert solved(max_iter=np.int32(2)).iterations == 2
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    "options", [{"max_iter": 1.5}, {"tol": -1}, {"tol": "small"}, {"tol": None}, {"unknown": 1}]
)
def test_a_bad_option_is_refused_in_silence(options, capfd):
    with pytest.raises(ots.UsageError, match=f"refuses the option {min(options)}="):
        solved(**options)
    assert capfd.readouterr() == ("", "")
