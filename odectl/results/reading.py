"""Opens result files. Nothing in one is unpickled or evaluated."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, Any

from odectl.errors import Place, ProblemError, WriteError
from odectl.kernel import Array
from odectl.results import files, integrity
from odectl.results.claims import CHECKPOINT
from odectl.results.firings import StoredLog
from odectl.results.record import Stats
from odectl.results.run import Run
from odectl.results.spool import Spool, stored_blocks

# In a file without digests, damage shows only where a part is used, as one of these
_MISFITS = (ArithmeticError, AttributeError, LookupError, OSError, TypeError, ValueError)


def read(path: str | os.PathLike[str]) -> Any:
    """A result file as what made it returns, such as a `Run` or a `Sweep`. Raises ProblemError if it is none."""
    with opened(path) as result:
        if isinstance(result, Run):
            result.rows, result.log = (_copied(rows, result.stats.digits) for rows in (result.rows, result.log))
        elif hasattr(result, "load"):
            result.load()
        return result


def fit_in(given: Any) -> Any:
    """The `Fit` that this is, or that it is the path of; None for what is no result."""
    found = read(given) if files.is_hdf5(given) else given
    if found is not given and getattr(found, "FORMAT", None) != files.FIT:
        raise ProblemError("of all results, only that of `odectl fit` gives values to others.", Place(os.fspath(given)))
    return found if getattr(type(found), "FORMAT", None) == files.FIT else None


def _copied(rows: Any, digits: int | None) -> Spool:
    spool = Spool(rows.width, digits)
    for block in rows.blocks():
        spool.add(block)
    return spool


@contextmanager
def opened(path: str | os.PathLike[str]) -> Iterator[Any]:
    """The result with its rows left on disk, to be read in blocks."""
    place = Place(os.fspath(path))
    if not os.path.isfile(path):
        is_begun = os.path.exists(os.fspath(path) + CHECKPOINT)
        raise ProblemError("no such file." + " It has a checkpoint, which `odectl resume` takes up." * is_begun, place)
    with ExitStack() as stack:
        try:  # a file object, since HDF5's own locks would clash with those of a program that has it open
            raw = stack.enter_context(open(path, "rb"))
        except OSError as error:
            raise ProblemError(f"cannot read it: {error.strerror}.", place) from None
        try:
            file = stack.enter_context(_checked(raw, place))
            result, has_digests = _result(file), integrity.has_digests(file)
        except ProblemError:
            raise
        except Exception as error:  # h5py has many kinds
            raise _damaged(_words(error), place) from None
        try:
            yield result
        except _MISFITS as error:
            if has_digests or isinstance(error, ProblemError | WriteError) or getattr(error, "errno", None):
                raise
            raise ProblemError(f"this result cannot be used, and may be damaged: {_words(error)}.", place) from None


def _words(error: Exception) -> str:
    return f"{type(error).__name__}: {str(error)[:200].rstrip('.')}"


def _damaged(cause: str, place: Place) -> ProblemError:
    return ProblemError(f"this result is damaged: {cause}. Restore it from a copy, or solve again.", place)


@contextmanager
def _checked(raw: IO[bytes], place: Place) -> Iterator[Any]:
    import h5py

    is_sealed = integrity.is_sealed(raw)
    if is_sealed and not integrity.seal_holds(raw):
        raise _damaged("its bytes do not match the digest that was written with them", place)
    foreign = ProblemError("this is not an odectl result, or it is damaged. `odectl solve` makes one.", place)
    raw.seek(0)
    if raw.read(len(files.HDF5_SIGNATURE)) != files.HDF5_SIGNATURE:
        advice = "this is not an odectl result that can be opened: a CSV file has only rows. Use --out NAME.h5."
        raise ProblemError(advice, place) if files.is_csv(place.source) else foreign
    with h5py.File(raw, "r") as file:
        if str(file.attrs.get("format")) not in files.KINDS:
            raise foreign
        if file.attrs["format_version"] > files.FORMAT_VERSION:
            raise ProblemError(
                f"written by a later odectl ({file.attrs['odectl_version']}). Upgrade to read it.", place
            )
        if not is_sealed and (name := integrity.changed(file)):
            raise _damaged(f"`{name}` does not match the digest that was written with it", place)
        yield file


def _result(file: Any) -> Any:
    if file.attrs["format"] == files.STUDY:
        return json.loads(file.attrs["summary"])
    if file.attrs["format"] in files.ANSWERS:
        from odectl.results.answers import BY_FORMAT

        return BY_FORMAT[file.attrs["format"]].of(file)
    if file.attrs["format"] == files.SWEEP:
        from odectl.results.sweep import Sweep
        from odectl.results.sweep_file import fields_of

        return Sweep(**fields_of(file))
    stats = Stats(**json.loads(file.attrs["summary"]))
    groups = [file["events"][name] for name in stats.events if "events" in file]
    run = Run(
        stats=stats,
        problem=file.attrs["problem"],
        settings=json.loads(file.attrs["settings"]),
        citation=file.attrs["citation"],
        time=file.attrs["time"],
        column_names=list(file["column"].asstr()) if "column" in file else [],
        rows=_StoredRows(file, stats.digits),
        log=StoredLog(groups, len(stats.final), stats.digits),
        tables=files.read_tables(file),
        carried=json.loads(file.attrs["carried"]),
    )
    if run.rows.width != len(run.names) or run.log.count != sum(stats.events.values()):
        raise ValueError("its datasets do not fit its summary")
    return run


class _StoredRows:
    def __init__(self, file: Any, digits: int | None) -> None:
        names = [*(name + "_digits" * bool(digits) for name in ("t", "y", "sensitivity")), "invariant_error", "columns"]
        self.datasets, self.digits = [file[name] for name in names if name in file], digits
        self.count, self.width = len(file["t"]), sum(math.prod(dataset.shape[1:]) for dataset in self.datasets)

    def blocks(self) -> Iterator[Array]:
        return stored_blocks(self.datasets, self.width, self.digits)
