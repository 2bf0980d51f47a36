import pytest
from playwright.sync_api import expect

from tests.support.browser import chromium

expect.set_options(timeout=60_000)


# Not for the session: while Playwright runs, no other test could start an event loop.
@pytest.fixture(scope="module")
def _chromium():
    with chromium() as launched:
        yield launched


@pytest.fixture
def browser(_chromium):
    yield _chromium
    _chromium.reset()
