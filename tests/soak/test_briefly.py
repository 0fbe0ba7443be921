"""One short round of the soak, and proof that its checks can fail."""

import pytest

from tests.soak import audit
from tests.soak.lab import Lab
from tests.soak.soak import Soak
from tests.soak.usage import Sample, growing


def test_all_agree_after_a_kill_and_a_stray_filter_is_noticed(tmp_path, monkeypatch):
    with Lab(tmp_path, longest_lifetime=1) as lab, Soak(lab, seed=1, scale=0.15) as soak:
        assert soak.round(("killed", "controller")) > 0
        latest = soak.samples["edge"][-1]
        assert latest.blocks > 0 < latest.allocated < latest.megabytes
        monkeypatch.setattr(audit, "_PATIENCE", 0)
        lab.network.edge.nft("table netdev stray { chain in_to4_cb007163_32_0 { udp dport 9; }; }")
        with pytest.raises(AssertionError, match=r"has \[Mark\(host='203.0.113.99', port=9,"):
            audit.until_equal("the kernel", lambda: [m for m in lab.in_kernel() if m.port == 9], [])


def test_growth_is_told_from_warming_up_and_from_garbage():
    def judged(name, values):
        return growing([Sample(100, 20, 900_000, 30)._replace(**{name: each}) for each in values])

    assert judged("megabytes", (min(100 + 5 * n, 120) for n in range(20))) == []
    assert judged("blocks", (900_000 + n % 5 * n * 2000 for n in range(20))) == []
    for name, step in {"megabytes": 0.5, "files": 1, "blocks": 1500, "allocated": 0.2}.items():
        assert judged(name, (n * step for n in range(20))) == [name]
