import pytest

from spanlife.damage.methods.safety import freudenthal
from support.published import REFERENCE, docs_row, published

VALUES = [(source, value) for source, values in published().items() for value in values]
PAGE = (REFERENCE / "published-values.md").read_text(encoding="utf-8")
DAMAGES = (0, 0.15, 0.30, 0.45, 0.60)
TABLE_I = {
    2: (1e-2, 5e-2, 1e-1, 5e-1, 9e-1),
    3: (2e-4, 1e-3, 8e-3, 8e-2, 3e-1),
    4: (3e-6, 3e-5, 3e-4, 8e-3, 8e-2),
}


@pytest.mark.parametrize(("source", "value"), VALUES, ids=[f"{s}: {v[0]}" for s, v in VALUES])
def test_a_published_value_is_reproduced_to_its_last_digit(source, value):
    assert value.shown() == value.expected
    assert docs_row(source, value) in PAGE


@pytest.mark.parametrize("factor", TABLE_I)
def test_freudenthals_chart_is_met_to_about_a_factor_of_two(factor):
    ours = [freudenthal(factor, damage).failure_probability for damage in DAMAGES]
    for found, printed in zip(ours, TABLE_I[factor], strict=True):
        assert 0.5 < found / printed < 2.1
    cells = (f"{p:.0e} / {found:.1e}" for p, found in zip(TABLE_I[factor], ours, strict=True))
    assert f"| {factor} | {' | '.join(cells)} |" in PAGE
