import pytest

from support.forecasts import BETA_CASES, both_betas, misses
from support.numbers import about


def test_each_tail_of_both_bands_holds_3_to_7_percent_of_2000_lives():
    for weeks, shares in misses(2000).items():
        assert all(0.03 <= share <= 0.07 for share in shares), (weeks, shares)


@pytest.mark.parametrize("case", BETA_CASES)
def test_beta_agrees_with_plain_monte_carlo(case):
    ours, plain = both_betas(case, 600_000)
    # With this few draws, Monte Carlo itself is too rough further out. The benchmark goes there.
    sharp = ours < 3.2
    assert sharp.sum() >= 3
    assert ours[sharp] == about(plain[sharp], abs=0.05)
