"""One installation: its settings, database, secrets and clock. Everything in the gateway works on a `Site`."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Self

from gateway.clock import Clock
from gateway.clock_trust import machine_clock
from gateway.settings import Settings, change_settings, load_settings
from gateway.status import StatusBoard
from gateway.store import meters  # noqa: F401 (its listeners must see every session)
from gateway.store.database import Database, database_url
from gateway.store.schema import bring_up_to_date
from gateway.store.vault import Vault

if TYPE_CHECKING:
    from gateway.collect.collector import Collector


class Site:
    def __init__(self, config: Path, clock: Clock | None = None) -> None:
        self.config = config.absolute()
        self.settings: Settings = load_settings(config)
        self.data_dir = self.settings.gateway.data_dir
        self.data_dir.mkdir(parents=True, exist_ok=True, mode=0o750)
        self.clock = clock or machine_clock(self.settings)
        self.vault = Vault(self.data_dir / "secret.key")
        self.status = StatusBoard(self.clock)
        self.collector: Collector | None = None  # set while the service reads meters
        self.db = Database(database_url(self.settings))
        try:
            bring_up_to_date(self.db, self.back_up)
        except BaseException:
            self.db.close()
            raise

    def change_settings(self, changes: Mapping[str, object]) -> None:
        """Write the changes to the file. The service restarts the parts that they concern."""
        self.settings = change_settings(self.config, changes)

    def back_up(self, target: Path | None = None) -> Path:
        from gateway.upkeep.backup import make_backup

        return make_backup(self.config, self.settings, self.db, target)

    def close(self) -> None:
        self.db.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
