"""A Postgres with a synchronous replica behind one address, as a managed service has it, and its faults."""

import importlib
import os
import sys
from pathlib import Path
from typing import Any

os.environ["RAINMERGE_BINARY"] = str(Path(sys.argv[1]).resolve())
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))


def support(name: str) -> Any:
    return importlib.import_module(f"support.{name}")


servers, proxies = support("servers"), support("proxies")


class Cluster:
    def __init__(self) -> None:
        self.primary = servers.Postgres()
        self.replica = servers.Postgres(self.primary)
        self.name = self.primary.new_database().rsplit("/", 1)[1]
        self.cable = proxies.Cable(self.primary.port)
        self.url = f"postgres://rain@127.0.0.1:{self.cable.port}/{self.name}"

    def direct_url(self) -> str:
        return str(self.primary.url(self.name))

    def set_read_only(self, is_read_only: bool) -> None:
        """Sessions that start during the spell stay read-only after it."""
        self.primary.run(f"ALTER DATABASE {self.name} SET default_transaction_read_only = {is_read_only}")
        if is_read_only:
            self.primary.run(f"SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = '{self.name}'")

    def fail_over(self) -> None:
        """The primary vanishes without closing a socket, and its address goes to the replica."""
        self.cable.target = self.replica.port
        self.cable.fall_silent()
        self.primary.close()
        self.replica.promote()
        self.primary = self.replica

    def add_replica(self) -> None:
        self.replica = servers.Postgres(self.primary)

    def close(self) -> None:
        self.cable.close()
        for server in {self.primary, self.replica}:
            server.close()
