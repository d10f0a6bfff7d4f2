import pytest
from playwright.sync_api import expect

from support.dashboard import chromium

expect.set_options(timeout=40_000)


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser
