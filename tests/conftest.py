import os
from contextlib import closing
from pathlib import Path

import pytest
from support.made_up import Weather
from support.product import ROOT, Service
from support.servers import S3, Broker, Postgres
from support.topics import Topics


@pytest.fixture(scope="session")
def data():
    folder = Path(os.environ.get("RAINMERGE_SHARED", ROOT.parent / "shared")) / "data"
    if not folder.is_dir():
        pytest.skip(f"the real data is not in {folder}")
    return folder.resolve()


@pytest.fixture(scope="session")
def postgres():
    with closing(Postgres()) as server:
        yield server


@pytest.fixture(scope="session")
def brokers(tmp_path_factory):
    if given := os.environ.get("RAINMERGE_TEST_KAFKA"):
        yield given
        return
    with closing(Broker(tmp_path_factory.mktemp("broker"))) as broker:
        yield broker.address


@pytest.fixture(scope="session")
def s3():
    with closing(S3()) as server:
        yield server


@pytest.fixture
def topics(brokers, tmp_path):
    return Topics(brokers, tmp_path)


@pytest.fixture(params=["sqlite", "postgres"])
def database(request):
    """The flags that choose each database in turn."""
    if request.param == "sqlite":
        return ()
    return "--database-url", request.getfixturevalue("postgres").new_database()


@pytest.fixture
def start(tmp_path):
    """Starts a long-running command, and checks afterwards that it stops cleanly."""
    services = []

    def launch(*arguments, environment=None, wrapper=()):
        services.append(Service(tmp_path, arguments, environment, wrapper))
        return services[-1]

    yield launch
    codes = [service.stop() for service in services if service.process.poll() is None]
    log = services[0].log.read_text() if services else ""
    print(log[-6000:])
    assert not any(codes) and "panicked" not in log and "cut off" not in log


@pytest.fixture
def configure(tmp_path):
    """Writes a configuration file, and returns the flag that names it."""

    def write(text):
        (tmp_path / "rainmerge.toml").write_text(text)
        return "--config", tmp_path / "rainmerge.toml"

    return write


@pytest.fixture
def weather():
    return Weather()
