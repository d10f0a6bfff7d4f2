import pytest

from spanlife.alerts.lifecycle import figure_of
from spanlife.alerts.model import Clear, Finding
from spanlife.alerts.rules import thresholds


@pytest.mark.parametrize(("beta", "kind"), [(1.2, Finding), (1.8, Clear)])
def test_the_limit_on_reliability_does_not_pass_for_the_details_target(beta, kind):
    """An index of 1.8 is over the alert's limit, and still short of the usual target of 2.3."""
    verdict = thresholds.reliability(beta, 1.5, 0)
    words = figure_of(verdict, 0).summary
    assert isinstance(verdict, kind)
    assert "limit of 1.5" in words and "target" not in words
