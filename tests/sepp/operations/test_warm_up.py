from qdg.detection.doppler.hough import count_votes
from qdg.estimation.kalman import run_filter
from qdg.jit import _Kernel
from sepp.operations.warm_up import _search_a_made_up_pass
from tests.qdg.search import drawn


def test_the_made_up_pass_reaches_the_slowest_kernels_to_compile(monkeypatch):
    called, call = set(), _Kernel.__call__
    monkeypatch.setattr(_Kernel, "__call__", lambda *a: (called.add(a[0]), call(*a))[1])
    _search_a_made_up_pass(drawn.receiver(), drawn.START_S * 10**6)
    assert {count_votes, run_filter} <= called
    assert {"_pack", "_unpack", "_link"} <= {each.__name__ for each in called}
