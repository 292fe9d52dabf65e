"""A run in progress, kept beside its result-to-be: the spooled rows, and a JSON file that says how many count."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import fields
from functools import reduce
from pathlib import Path
from typing import Any
from zlib import crc32

from odectl.errors import Place, ProblemError
from odectl.kernel import Array
from odectl.results import drafts, files
from odectl.results.claims import CHECKPOINT, Claim, beside
from odectl.results.record import Stats
from odectl.results.run import Run
from odectl.results.spool import Spool, read_blocks, row_type

_STORES = ("rows", "log")
_FORMAT = "odectl-checkpoint"
_UNREADABLE = (OSError, ValueError, KeyError, TypeError, RecursionError)


class _Spooled:
    """Rows that lie in a checkpoint's file."""

    def __init__(self, path: Path, count: int, width: int, digits: int | None) -> None:
        self.path, self.count, self.width, self.digits = path, count, width, digits

    def blocks(self) -> Iterator[Array]:
        with open(self.path, "rb") as file:
            yield from read_blocks(file, self.count, self.width, self.digits)

    def check(self, digest: int | None) -> None:
        if self.path.stat().st_size < self.count * self.width * row_type(self.digits).itemsize:
            raise ValueError("its rows are cut short")
        if digest is None:  # older ones have none
            return
        if digest != reduce(lambda so_far, block: crc32(block.data, so_far), self.blocks(), 0):
            raise ValueError(f"{self.path.name} does not match its digest")


def _digest(record: dict[str, Any]) -> int:
    return crc32(json.dumps({key: value for key, value in record.items() if key != "digest"}).encode())


class Checkpoint:
    """Only the holder of `claim` changes one."""

    def __init__(self, result: Path) -> None:
        self.result, self.path, self.claim = result, beside(result, CHECKPOINT), Claim(result)
        self.token = os.urandom(4).hex()
        self._is_ours = False  # the run in hand has written it, or has come from it

    def exists(self) -> bool:
        return os.path.exists(self.path)

    def _store(self, token: str, name: str) -> Path:
        return beside(self.path, f".{int(token, 16):08x}.{name}")

    def _record(self) -> dict[str, Any]:
        record = json.loads(self.path.read_bytes())
        if record["format"] != _FORMAT:
            raise ValueError("not a checkpoint")
        return record

    def is_of_another(self, run: Run) -> bool:
        """Whether it holds work that this run does not repeat."""
        with suppress(*_UNREADABLE):
            if not self._is_ours:
                record = self._record()
                asked = {key: getattr(run, key) for key in ("problem", "settings", "tables")}
                return any(record[key] != value for key, value in json.loads(json.dumps(asked)).items())
        return False

    def save(self, run: Run) -> None:
        record = {field.name: getattr(run, field.name) for field in fields(run)}
        record |= {"format": _FORMAT, "token": self.token, "stats": run.stats.record()}
        record["replaces"] = files.identity(self.result)
        for name in _STORES:
            spool: Spool = record[name]
            spool.persist(self._store(self.token, name))
            record |= {name: (spool.count, spool.width), f"{name}_digest": spool.digest}
        earlier = self._token_on_disk()
        with drafts.replacing(self.path, is_precious=False) as file:
            file.write(json.dumps(record | {"digest": _digest(record)}).encode())
        if earlier != self.token:
            self._remove_stores(earlier)
        self._is_ours = True

    def is_stale(self) -> bool:
        """Whether another result has come to its path since, by whatever means."""
        with suppress(*_UNREADABLE):
            if files.is_result(self.result):
                if "replaces" in (record := self._record()):
                    return files.identity(self.result) not in (record["replaces"], None)
                return self.result.stat().st_mtime > self.path.stat().st_mtime  # older ones do not say
        return False

    def load(self) -> Run:
        try:
            record = self._record()
            if "digest" in record and record["digest"] != _digest(record):  # older ones have none
                raise ValueError("it does not match its digest")
            stats = record["stats"] = Stats(**record["stats"])
            for name in _STORES:
                count, width = record[name]
                record[name] = _Spooled(self._store(record["token"], name), count, width, stats.digits)
                record[name].check(record.get(f"{name}_digest"))
            self._is_ours = True
            return Run(**{field.name: record[field.name] for field in fields(Run)})
        except _UNREADABLE as error:
            raise ProblemError(
                f"this checkpoint is damaged ({error}). Remove it; then resume the result, or solve again.",
                Place(str(self.path)),
            ) from None

    def set_aside(self) -> Path:
        """Makes it the checkpoint of another result, and returns that one's path."""
        other, token = Checkpoint(drafts.aside(self.result)), self._record()["token"]
        for name in _STORES:
            with suppress(FileNotFoundError):
                self._store(token, name).rename(other._store(token, name))
        self.path.rename(other.path)
        return other.result

    def _token_on_disk(self) -> str | None:
        with suppress(*_UNREADABLE):
            return self._record()["token"]
        return None

    def _remove_stores(self, token: str | None) -> None:
        for name in _STORES if token else ():
            with suppress(*_UNREADABLE):
                self._store(token or "", name).unlink()

    def remove(self, saved: Run) -> None:
        """If the saved run has come from it, or has done all that it was begun for."""
        with suppress(OSError):
            is_spent = self._is_ours or (self.exists() and saved.stats.is_complete and not self.is_of_another(saved))
            if is_spent and self.claim.take() and (token := self._token_on_disk()):
                drafts.sync_folder(self.path.parent)
                self.path.unlink()
                self._remove_stores(token)
        self.claim.release()
