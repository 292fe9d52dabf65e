"""A process that solves the batches on its standard input. It ends when that closes, so it never outlives a sweep."""

from __future__ import annotations

import os
import pickle
from queue import SimpleQueue
from threading import Thread
from typing import Any

READY = b"odectl is ready\n"


def main() -> None:
    # Libraries print, and on Windows none can load while a thread reads standard input. So both pipes move.
    requests, answers = open(os.dup(0), "rb"), open(os.dup(1), "wb")  # noqa: SIM115
    nowhere = os.open(os.devnull, os.O_RDWR)
    os.dup2(nowhere, 0)
    os.dup2(nowhere, 1)

    def send(content: bytes) -> None:
        try:
            answers.write(content)
            answers.flush()
        except OSError:
            os._exit(0)

    send(READY)
    from odectl.studies.worker import solve_batch

    batches: SimpleQueue[Any] = SimpleQueue()

    def listen() -> None:
        try:
            while True:
                batches.put(pickle.load(requests))
        finally:
            os._exit(0)

    Thread(target=listen, daemon=True).start()
    while True:
        try:
            answer = pickle.dumps(solve_batch(*batches.get()))
        except Exception as error:
            answer = pickle.dumps(error)
        send(answer)


if __name__ == "__main__":
    main()
