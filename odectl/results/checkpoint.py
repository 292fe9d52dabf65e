"""A run in progress, kept beside its result-to-be: the spooled rows, and a JSON file that says how many count."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import fields
from pathlib import Path

from odectl.errors import Place, ProblemError
from odectl.kernel import Array
from odectl.results import files
from odectl.results.record import Stats
from odectl.results.run import Run
from odectl.results.spool import Spool, read_blocks, row_type

_STORES = ("rows", "log")


class _Spooled:
    """Rows that lie in a checkpoint's file."""

    def __init__(self, path: Path, count: int, width: int, digits: int | None) -> None:
        self.path, self.count, self.width, self.digits = path, count, width, digits

    def blocks(self) -> Iterator[Array]:
        with open(self.path, "rb") as file:
            yield from read_blocks(file, self.count, self.width, self.digits)


class Checkpoint:
    def __init__(self, result: Path) -> None:
        self.path = result.parent / (result.name + ".checkpoint")
        self.token = os.urandom(4).hex()

    def _store(self, token: str, name: str) -> Path:
        return self.path.with_name(f"{self.path.name}.{int(token, 16):08x}.{name}")

    def _record(self) -> dict:
        record = json.loads(self.path.read_bytes())
        if record["format"] != "odectl-checkpoint":
            raise ValueError("not a checkpoint")
        return record

    def save(self, run: Run) -> None:
        record = {field.name: getattr(run, field.name) for field in fields(run)}
        record |= {"format": "odectl-checkpoint", "token": self.token, "stats": run.stats.record()}
        for name in _STORES:
            spool: Spool = record[name]
            spool.persist(self._store(self.token, name))
            record[name] = spool.count, spool.width
        earlier = self._token_on_disk()
        with files.replacing(self.path) as file:
            file.write(json.dumps(record).encode())
        if earlier != self.token:
            self._remove_stores(earlier)

    def load(self) -> Run | None:
        if not os.path.exists(self.path):
            return None
        try:
            record = self._record()
            stats = record["stats"] = Stats(**record["stats"])
            for name in _STORES:
                count, width = record[name]
                store = record[name] = _Spooled(self._store(record["token"], name), count, width, stats.digits)
                if store.path.stat().st_size < count * width * row_type(stats.digits).itemsize:
                    raise ValueError("its rows are cut short")
            return Run(**{field.name: record[field.name] for field in fields(Run)})
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise ProblemError(
                f"this checkpoint is damaged ({error}). Remove it to go on from the result.", Place(str(self.path))
            ) from None

    def _token_on_disk(self) -> str | None:
        with suppress(OSError, ValueError, KeyError, TypeError):
            return self._record()["token"]
        return None

    def _remove_stores(self, token: str | None) -> None:
        for name in _STORES if token else ():
            with suppress(OSError, ValueError):
                self._store(token or "", name).unlink()

    def remove(self) -> None:
        if token := self._token_on_disk():
            self.path.unlink(missing_ok=True)
            self._remove_stores(token)
