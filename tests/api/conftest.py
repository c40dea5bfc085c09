import pytest
from support.browser import open_browser
from support.firefox import open_firefox


@pytest.fixture
def browser():
    with open_browser() as browser:
        yield browser


@pytest.fixture(scope="module")
def firefox(tmp_path_factory):
    with open_firefox(tmp_path_factory.mktemp("firefox") / "profile") as browser:
        yield browser


@pytest.fixture(params=["browser", "firefox"], ids=["chromium", "firefox"])
def either_browser(request):
    return request.getfixturevalue(request.param)
