import shutil

import pytest

from tests.pipelines.report.browser import started


@pytest.fixture(scope="session")
def chromium(require, tmp_path_factory):
    program = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    require(program, "no Chromium on the PATH")
    with started(program, tmp_path_factory.mktemp("profile")) as found:
        yield found


@pytest.fixture
def browser(chromium):
    """Fails a test whose last page had an error, broke its own policy, or asked for anything but itself."""
    yield chromium
    assert not chromium.seen("Runtime.exceptionThrown", "Log.entryAdded", "Page.javascriptDialogOpening")
    assert len(chromium.seen("Network.requestWillBeSent")) == 1
