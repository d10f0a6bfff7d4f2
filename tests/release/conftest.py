import pytest

from support.release import RELEASES


@pytest.fixture(params=RELEASES)
def release(request):
    return request.param
