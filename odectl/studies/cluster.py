"""A Dask cluster as a pool. It connects to the address that the user gave, and to no other."""

from __future__ import annotations

import logging
import operator
import pickle
from collections.abc import Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager, suppress
from functools import reduce
from pkgutil import resolve_name
from time import monotonic
from typing import Any

from odectl.errors import Place, ProblemError, SolveError
from odectl.hush import hushed
from odectl.kernel import Array
from odectl.results.sweep_record import Part
from odectl.studies import remote
from odectl.studies.pools import Pool

PATIENCE = 5  # seconds, for a scheduler to accept a connection
FOR_WORKERS = 10  # for a first one, or for the next after the last has gone
FOR_AN_ANSWER = 30  # from a scheduler that may be busy
_PLACE = Place("--scheduler")


class Cluster(Pool):
    def __init__(self, address: str, most_workers: int | None) -> None:
        self.address, self.most_workers, self.client = address, most_workers, _connected(address)
        self.executor, self.deserted_at = self.client.get_executor(pure=False), 0.0
        try:
            with self._speaking():
                self._check_workers()
        except BaseException:
            self.close()
            raise

    def _check_workers(self) -> None:
        try:
            self.client.wait_for_workers(1, timeout=FOR_WORKERS)
        except TimeoutError:
            advice = f"Start some with `dask worker {self.address}`."
            raise ProblemError(f"the scheduler at {self.address} has no workers. {advice}", _PLACE) from None
        if misfit := self._misfit():
            raise ProblemError(misfit, _PLACE)

    def _misfit(self) -> str | None:
        """Of a worker whose odectl is not this one."""
        version, source = remote.installed()
        versions, sources = (self.client.run(resolve_name, mark, on_error="return") for mark in remote.MARKS)
        for worker, theirs in versions.items():
            answers = theirs, sources.get(worker, OSError())
            if answers != (version, source) and not any(isinstance(each, OSError) for each in answers):  # it has left
                what = f"odectl {theirs}" if isinstance(theirs, str) else "no odectl"
                what += " from other source code" * (theirs == version)
                return f"the worker {worker} has {what} installed. Install the same odectl {version} there as here."
        return None

    @contextmanager
    def _speaking(self) -> Iterator[None]:
        try:
            with hushed():
                yield
        except (ProblemError, SolveError):
            raise
        except (Exception, CancelledError):  # Dask has many kinds, by version and by the moment of the loss
            raise SolveError(f"the scheduler at {self.address} is gone, or no longer answers.") from None

    def count_workers(self) -> int:
        with self._speaking():
            threads = sum(self.client.nthreads(callback_timeout=FOR_AN_ANSWER).values())
        self.deserted_at = 0.0 if threads else self.deserted_at or monotonic()
        if not threads and monotonic() - self.deserted_at > FOR_WORKERS:
            raise SolveError(f"all workers of {self.address} are gone, and no other has come in {FOR_WORKERS} s.")
        return min(threads, self.most_workers or threads)

    def submit(self, task: bytes, values: Array) -> Future[Part]:
        """As resolve_name(name)(request), in names that a worker without odectl can read too, and so outlive."""
        request = pickle.dumps((remote.installed(), task, values))
        with self._speaking():
            return self.executor.submit(reduce, operator.call, (f"{remote.__name__}:solve", request), resolve_name)

    def result(self, future: Future[Part]) -> Part:
        try:
            return future.result()
        except (Exception, CancelledError) as error:
            self.count_workers()  # the scheduler's loss comes first
            with self._speaking():
                cause = self._misfit() or f"a batch was lost ({type(error).__name__}: {str(error)[:300]})."
            raise SolveError(cause) from None

    def close(self) -> None:
        with suppress(Exception):
            self.client.close(timeout=PATIENCE)


def _connected(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ProblemError(
            "a cluster needs Dask. Install odectl with its extra: "
            "pip install '.[cluster]' in its folder; or pip install distributed.",
            _PLACE,
        ) from None

    for name in ("distributed", "distributed.client"):  # they log a lost connection as tracebacks
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        if not address.strip():
            raise ValueError("the address is empty")
        with hushed():  # other versions of Python and Dask there do not matter to us
            return Client(address, timeout=PATIENCE, set_as_default=False, direct_to_workers=False)
    except Exception as error:
        raise ProblemError(
            f"no Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`.", _PLACE
        ) from None
