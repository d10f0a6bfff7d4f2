import os
from contextlib import closing
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from spanlife.core import compiling

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.data_too_large],
)
settings.load_profile("seeded")

# Importing `spanlife.analysis` would have any later test's output say that a kernel compiles.
compiling.announce_compiling = lambda: None


@pytest.fixture(autouse=True)
def no_proxy_for_loopback(monkeypatch):
    monkeypatch.setenv("no_proxy", ",".join(["127.0.0.1,localhost", os.getenv("no_proxy", "")]))


@pytest.fixture(params=["command", "service"])
def way(request, monkeypatch):
    """Runs a test twice: see `support.ways`."""
    from support.ways import AnyLedger

    monkeypatch.setattr(AnyLedger, "way", request.param)
    return request.param


_ON_BOTH_DATABASES = [Path(__file__).parent / folder for folder in ("operations", "store")]


def pytest_addoption(parser):
    help = "on PostgreSQL, run every case of a parametrised test, and not only its last"
    parser.addoption("--every-case", action="store_true", help=help)


def pytest_generate_tests(metafunc):
    """The store's and the operations' tests run on both databases, unless marked `own_database`."""
    is_chosen = any(metafunc.definition.path.is_relative_to(one) for one in _ON_BOTH_DATABASES)
    has_files = "tmp_path" in metafunc.fixturenames
    if is_chosen and has_files and not metafunc.definition.get_closest_marker("own_database"):
        metafunc.parametrize("database", ["sqlite", "postgresql"], indirect=True)


def pytest_collection_modifyitems(config, items):
    """The cases differ in their signals, and hardly in their SQL. All would take minutes more."""
    again = [
        one
        for one in items
        if getattr(one, "callspec", None) and one.callspec.params.get("database") == "postgresql"
    ]
    last = {(one.path, one.originalname): one for one in again}
    if not config.getoption("--every-case") and (left_out := set(again) - set(last.values())):
        config.hook.pytest_deselected(items=list(left_out))
        items[:] = [one for one in items if one not in left_out]


@pytest.fixture(autouse=True)
def database(request, monkeypatch):
    if getattr(request, "param", None) == "postgresql":
        schemas = request.getfixturevalue("schemas")
        monkeypatch.setattr("spanlife.ledger.ledger.LedgerFile", schemas)
        monkeypatch.setattr("spanlife.store.ledger_file.damaged_values", schemas.damaged_values)


@pytest.fixture
def schemas(postgres):
    from support.postgres import Schemas

    with closing(Schemas(postgres.url())) as made:
        yield made


@pytest.fixture(scope="session")
def postgres():
    from spanlife.service.cluster.local.postgres import LocalPostgres
    from support.postgres import QUICK, require

    require("postgres")
    with LocalPostgres(QUICK) as server:
        yield server


@pytest.fixture(scope="session")
def rabbitmq(tmp_path_factory):
    from support.cluster import broker_with_tls
    from support.postgres import require

    require("rabbitmq-server")
    with broker_with_tls(tmp_path_factory.mktemp("rabbitmq")) as broker:
        yield broker
