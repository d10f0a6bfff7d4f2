"""The papers' curves on a monitored detail, against their equations."""

import numpy as np
import pytest

from support.ledger import counted, frame, site
from support.numbers import about


@pytest.mark.parametrize(
    ("name", "dead_load_mpa", "peak_mpa", "log_n"),
    [
        ("veritas-bar:500", 50, 200, 6.5 - 2.3 * 200 / 400 - 0.1),
        ("jsce-bar:stirrup", 90, 65, 6),
        ("jsce-concrete-wet:30", -5, -8, 10 * (1 - 8 / 17.95)),
        ("veritas-concrete-shear:5", -1, -3, 10 * (1 - 4 / 5) / (1 - 1 / 5)),
        ("sia-rivet:80", 0, 160, np.log10(2e6 / 2**5)),
    ],
)
def test_one_passage_does_the_damage_of_the_equation(
    tmp_path, name, dead_load_mpa, peak_mpa, log_n
):
    passage = np.r_[np.zeros(3000), peak_mpa * np.hanning(301), np.zeros(3000)]
    detail = site({"unit": "MPa"}, curve=name, dead_load_mpa=dead_load_mpa, gate_mpa=0.1)
    total, _ = counted(tmp_path, [frame(passage)], detail)
    assert total.damage == about(10**-log_n, rel=1e-4)
