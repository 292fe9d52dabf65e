"""A Dask cluster as an executor. It connects to the address that the user gave, and to no other."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

from odectl.errors import Place, ProblemError
from odectl.version import VERSION

PATIENCE = 5  # seconds


@contextmanager
def connected(address: str) -> Iterator[tuple[Executor, Callable[[], int]]]:
    """Yields the executor, and a way to count its threads, since workers come and go."""
    place = Place("--scheduler")
    try:
        from distributed import Client
    except ImportError:
        raise ProblemError(
            "a cluster needs Dask. Install odectl with its extra: pip install '.[cluster]'.", place
        ) from None

    def version() -> str | None:  # travels by value, so that a worker without odectl can answer
        try:
            return __import__("odectl").__version__
        except (ImportError, AttributeError):
            return None

    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        if not address.strip():
            raise ValueError("the address is empty")
        client = Client(address, timeout=PATIENCE, set_as_default=False, direct_to_workers=False)
    except Exception as error:
        raise ProblemError(
            f"no Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`.", place
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=2 * PATIENCE)
        except TimeoutError:
            raise ProblemError(
                f"the scheduler at {address} has no workers. Start some with `dask worker {address}`.", place
            ) from None
        found = client.run(version, on_error="ignore") | {"the scheduler": client.run_on_scheduler(version)}
        for machine, theirs in found.items():
            if theirs != VERSION:
                what = f"odectl {theirs}" if theirs else "no odectl"
                who = machine if machine == "the scheduler" else f"the worker {machine}"
                raise ProblemError(f"{who} has {what} installed. Install version {VERSION} there, as here.", place)
        yield client.get_executor(pure=False), lambda: max(1, sum(client.nthreads().values()))
