"""HDF5 files that appear whole or not at all, and that xarray opens."""

from __future__ import annotations

import os
import stat
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from odectl.errors import WriteError
from odectl.version import VERSION

RUN, SWEEP, STUDY = "odectl", "odectl-sweep", "odectl-compare"
FORMAT_VERSION = 1


def is_result(path: Path) -> bool:
    import h5py

    with suppress(Exception), h5py.File(path, "r", locking=False) as file:
        return str(file.attrs.get("format")) in (RUN, SWEEP, STUDY)
    return False


def check_folder(path: Path) -> None:
    """Finds out now, and not after the run, whether a file can be made there."""
    try:
        with _draft(Path(os.path.realpath(path))) as (_, name):
            if os.path.isdir(path):
                raise IsADirectoryError(0, "it is a folder")
            if name:
                os.unlink(name)
    except (OSError, ValueError) as error:
        raise WriteError(f"cannot write {path}: {getattr(error, 'strerror', error)}.") from None


def check_replaceable(path: Path) -> None:
    with suppress(FileNotFoundError):
        status = os.stat(path)
        if not stat.S_ISREG(status.st_mode) or (status.st_size and not is_result(path)):
            raise WriteError(f"{path} exists and is not an odectl result, so it is left alone. Choose another --out.")


def _draft_name(path: Path) -> Path:
    return path.with_name(f".{path.name[:40]}.{os.urandom(4).hex()}.tmp")


@contextmanager
def _draft(path: Path) -> Iterator[tuple[IO[bytes], Path | None]]:
    """A file beside the target. Where the system allows, it has no name yet, so that a kill leaves nothing behind."""
    name = None
    try:
        if not os.path.isdir("/proc/self/fd"):
            raise OSError
        descriptor = os.open(path.parent, os.O_TMPFILE | os.O_RDWR, 0o666)
    except (OSError, AttributeError):
        name = _draft_name(path)
        descriptor = os.open(name, os.O_CREAT | os.O_EXCL | os.O_RDWR | getattr(os, "O_BINARY", 0), 0o666)
    with suppress(FileNotFoundError):
        os.stat(path)  # a name that is too long is found here
    try:
        with open(descriptor, "w+b") as file:
            yield file, name
    except BaseException:
        if name:
            name.unlink(missing_ok=True)
        raise


@contextmanager
def replacing(target: Path) -> Iterator[IO[bytes]]:
    """A file that takes the target's place once it is whole."""
    path = Path(os.path.realpath(target))
    try:
        with _draft(path) as (file, name):
            yield file
            file.flush()
            os.fsync(file.fileno())
            if name is None:
                name = _draft_name(path)
                folder = os.open("/proc/self/fd", os.O_RDONLY)
                try:
                    os.link(str(file.fileno()), name, src_dir_fd=folder, follow_symlinks=True)
                finally:
                    os.close(folder)
        with suppress(FileNotFoundError):
            os.chmod(name, stat.S_IMODE(os.stat(path).st_mode))
        os.replace(name, path)
    except OSError as error:
        raise WriteError(f"cannot write {target}: {error.strerror or error}. Any earlier file is untouched.") from None


@contextmanager
def new_file(path: Path, kind: str, problem: str, **attributes: Any) -> Iterator[Any]:
    """h5py gets a file object and contiguous datasets only: otherwise a failed write can crash it."""
    import h5py

    check_replaceable(path)
    with replacing(path) as raw, h5py.File(raw, "w") as file:
        common = {
            "format": kind,
            "format_version": FORMAT_VERSION,
            "odectl_version": VERSION,
            "problem": problem,
        }
        file.attrs.update(common | attributes)
        yield file


def scale(group: Any, name: str, values: Any = None, count: int = 0) -> Any:
    """A dimension: of given numbers or names, or of `count` doubles to fill in."""
    import h5py

    if values is None:
        dataset = group.create_dataset(name, (count,), float)
    elif isinstance(values, list):
        dataset = strings(group, name, values)
    else:
        dataset = group.create_dataset(name, data=values)
    h5py.h5ds.set_scale(dataset.id, name.encode())
    return dataset


def strings(group: Any, name: str, values: Sequence[str]) -> Any:
    import h5py

    dataset = group.create_dataset(name, (len(values),), h5py.string_dtype())
    if len(values):
        dataset[:] = values
    return dataset


def along(group: Any, name: str, scales: Sequence[Any], dtype: Any = float) -> Any:
    dataset = group.create_dataset(name, tuple(len(axis) for axis in scales), dtype)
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
