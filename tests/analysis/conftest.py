import warnings

import pytest

from spanlife.analysis import ResultWarning


@pytest.fixture(autouse=True)
def quiet_results():
    with warnings.catch_warnings(action="ignore", category=ResultWarning):
        yield
