import pytest

from support.failing import SITE
from support.partitions import Partitioned


@pytest.fixture
def fleet(schemas, tmp_path):
    with Partitioned(schemas, tmp_path, SITE, {"north": 0, "south": 1}) as made:
        yield made
