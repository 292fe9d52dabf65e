"""What all results have in common: HDF5 files that xarray opens."""

from __future__ import annotations

import os
import stat
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from odectl.backend import cache
from odectl.digests import digest, hasher
from odectl.errors import WriteError
from odectl.results import drafts, integrity
from odectl.results.spool import BLOCK_BYTES
from odectl.version import VERSION

RUN, SWEEP, STUDY = "odectl", "odectl-sweep", "odectl-compare"
FIT, STEADY, SPECTRUM = ANSWERS = "odectl-fit", "odectl-steady", "odectl-lyapunov"
KINDS = RUN, SWEEP, STUDY, *ANSWERS
HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
FORMAT_VERSION = 1
# netCDF's name for a scale that its readers pass over. One empty variable would leave xarray's `to_dataframe` no rows.
UNSEEN = b"This is a netCDF dimension but not a netCDF variable.         0"


def _attribute(path: Path, name: str) -> str:
    """Or nothing, if that is no sound HDF5 file with one."""
    import h5py

    with suppress(Exception), open(path, "rb") as raw:
        if not integrity.is_sealed(raw) or integrity.seal_holds(raw):
            with h5py.File(raw, "r") as file:
                return str(file.attrs[name])
    return ""


def is_result(path: Path) -> bool:
    with suppress(OSError), open(path, "rb") as raw:
        return integrity.is_sealed(raw) or _attribute(path, "format") in KINDS
    return False


def is_hdf5(path: Any) -> bool:
    with suppress(OSError, TypeError, ValueError):
        if os.path.isfile(os.fspath(path)):  # a pipe can be read only once
            with open(path, "rb") as raw:
                return raw.read(len(HDF5_SIGNATURE)) == HDF5_SIGNATURE
    return False


def identity(path: Path) -> str | None:
    """Tells the result at a path from any other, and stays with it through a copy. None if there is no sound one."""
    status = path.stat() if path.exists() else None
    return _identity(
        path.absolute(), status and (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    )


@lru_cache(1)
def _identity(path: Path, version: object) -> str | None:
    """Each checkpoint asks, and the answer takes a pass over the whole file."""
    summary = _attribute(path, "summary")
    return digest(summary.encode(errors="replace")) if summary else None


def is_csv(path: str | os.PathLike[str]) -> bool:
    return Path(path).suffix.lower() == ".csv"


def _receipt(path: Path) -> str:
    """A CSV file has no room for a mark of ours, so the cache keeps its digest, under this key."""
    return "csv-" + digest(os.fsencode(os.path.realpath(path)))


def _is_our_text(path: Path) -> bool:
    """And unchanged since."""
    if not (written := is_csv(path) and cache.read(_receipt(path))):
        return False
    with open(path, "rb") as file:
        found = hasher()
        while block := file.read(BLOCK_BYTES):
            found.update(block)
    return found.digest() == written


def write_text(path: Path, pieces: Iterable[str]) -> None:
    check_replaceable(path)
    written = hasher()
    with drafts.replacing(path) as file:
        for piece in pieces:
            file.write(content := piece.encode(errors="backslashreplace"))
            written.update(content)
    cache.write(_receipt(path), written.digest())


def check_replaceable(path: Path) -> None:
    with suppress(OSError, ValueError):  # a path that leads nowhere is found in writing
        status = os.stat(path)
        if stat.S_ISREG(status.st_mode) and (not status.st_size or is_result(path) or _is_our_text(path)):
            return
    if os.path.exists(path):
        advice = "Choose another --out, or remove it."
        changed = ", or has been changed" * is_csv(path)
        raise WriteError(f"{path} exists and is not an odectl result{changed}, so it is left alone. {advice}")


def check_target(path: str | os.PathLike[str] | None) -> None:
    """Before the work, so that none is done in vain."""
    if path is not None:
        check_replaceable(Path(path))
        drafts.check_folder(Path(path))


@contextmanager
def _first_cause() -> Iterator[None]:
    """After a write has failed, h5py may fail in other ways as it closes the file."""
    try:
        yield
    except Exception as error:
        cause: BaseException | None = error
        while cause and not isinstance(cause, OSError):
            cause = cause.__cause__ or cause.__context__
        if cause is None or cause is error:
            raise
        raise cause from None


@contextmanager
def new_file(path: Path, kind: str, problem: str, **attributes: Any) -> Iterator[Any]:
    """h5py gets a file object and contiguous datasets only: otherwise a failed write can crash it."""
    import h5py

    check_replaceable(path)
    with drafts.replacing(path) as raw:
        with _first_cause(), h5py.File(raw, "w") as file:
            common = {"format": kind, "format_version": FORMAT_VERSION, "odectl_version": VERSION, "problem": problem}
            file.attrs.update(common | attributes)
            yield file
            integrity.note_digests(file)
        integrity.seal(raw)


def scale(group: Any, name: str, values: Any = None, count: int = 0) -> Any:
    """A dimension: of given numbers or names, or of `count` doubles to fill in."""
    import h5py

    if values is None:
        dataset = group.create_dataset(name, (count,), float)
    elif isinstance(values, list):
        dataset = strings(group, name, values)
    else:
        dataset = group.create_dataset(name, data=values)
    h5py.h5ds.set_scale(dataset.id, UNSEEN if isinstance(values, list) and not values else name.encode())
    return dataset


def strings(group: Any, name: str, values: Sequence[str]) -> Any:
    import h5py

    dataset = group.create_dataset(name, (len(values),), h5py.string_dtype())
    if len(values):
        dataset[:] = values
    return dataset


def along(group: Any, name: str, scales: Sequence[Any], dtype: Any = float) -> Any:
    dataset = group.create_dataset(name, tuple(len(axis) for axis in scales), dtype)
    if 0 in dataset.shape[1:]:
        dataset.make_scale(UNSEEN.decode())
        return dataset
    for dimension, axis in zip(dataset.dims, scales, strict=True):
        dimension.attach_scale(axis)
    return dataset


def write_tables(file: Any, tables: dict[str, tuple[list[str], list[str]]]) -> None:
    """As the decimals of the CSV file, so that any precision can repeat the run."""
    for name, columns in tables.items():
        group = file.create_group(f"tables/{name}")
        knots = scale(group, "x", list(columns[0]))
        strings(group, "y", columns[1]).dims[0].attach_scale(knots)


def read_tables(file: Any) -> dict[str, tuple[list[str], list[str]]]:
    return {
        name: (list(group["x"].asstr()[:]), list(group["y"].asstr()[:]))
        for name, group in file.get("tables", {}).items()
    }
