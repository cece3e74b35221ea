"""Where samples run: on a local Dask cluster, on the user's own, or in this process."""

import logging
import os
import pickle
import sys
import uuid
import warnings
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, Self

from threadpoolctl import threadpool_limits

from foamadapt.errors import FoamadaptError, InputError
from foamadapt.flow.status import status
from foamadapt.foam import launcher, memory
from foamadapt.foam.child import Child

_CONNECT_SECONDS = 15
_MOST_RESTARTS = 3  # of each local worker, with no task finished in between
_LOST = "Its worker died each time that it was tried, perhaps for lack of memory."


class Pool:
    """Calls `function(job, *arguments)`, which returns a text. It starts when first used.

    `scheduler` is an address, a scheduler file or a client. Without one there are so many local
    `workers`, which log to `logs`; with none of those, the calls are made here.
    """

    def __init__(self, scheduler: Any, workers: int, logs: Path) -> None:
        self._scheduler, self._workers, self._logs = scheduler, workers, logs.absolute()
        self._stack, self._children = ExitStack(), list[Child]()
        self._client: Any = None
        self._running: dict[Any, int] = {}
        self._done: list[tuple[int, str]] = []
        self._job: tuple[object, bytes] = (None, b"")
        self._restarts = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for future in self._running:
            with suppress(Exception):  # the scheduler may be what failed
                future.cancel()
        self._stack.close()

    @property
    def busy(self) -> int:
        return len(self._running) + len(self._done)

    def start(self) -> None:
        if self._client is None and self._scheduler is not None:
            self._client = self._connect()
        elif self._client is None and self._workers:
            self._client = self._start_local()

    def fitting(self, bytes_each: int) -> int:
        """Return how many tasks this machine's memory holds, if they run here."""
        local = self._scheduler is None and bytes_each
        return max(memory.available() // bytes_each, 1) if local else sys.maxsize

    def room(self) -> int:
        """Return how many tasks may be out at once."""
        self.start()
        if self._scheduler is None:
            return max(self._workers, 1)
        try:
            return sum(map(int, self._client.nthreads().values())) + 1  # a cluster may grow
        except (OSError, RuntimeError):
            raise _lost() from None

    def submit(self, key: int, function: Callable[..., str], job: Any, *more: Any) -> None:
        self.start()
        if self._client is None:
            self._done.append((key, function(job, *more)))
            return
        if self._job[0] is not job:
            self._job = job, _pack(job)
        name = f"foamadapt-{uuid.uuid4().hex}"
        with warnings.catch_warnings(action="ignore"):  # that a task is large
            future = self._client.submit(_call, self._job[1], _pack((function, more)), key=name)
        self._running[future] = key

    def finished(self) -> list[tuple[int, str]]:
        """Return the keys and answers of the tasks that end within a second, if any."""
        if self._client is None:
            done, self._done = self._done, []
            return done
        import distributed

        self._revive()
        found: list[tuple[int, str]] = []
        try:
            wait: Any = distributed.wait
            with suppress(TimeoutError), self._client.as_current():
                wait(list(self._running), 1, "FIRST_COMPLETED")
            for future in [f for f in self._running if f.done()]:
                try:
                    found.append((self._running[future], future.result(1)))
                except distributed.KilledWorker:
                    found.append((self._running[future], _LOST))
                except TimeoutError:  # the answer died with its worker, and will come again
                    continue
                del self._running[future]
                self._restarts = 0
        except BaseException as error:
            if type(error).__name__.endswith(("CancelledError", "CommClosedError")):
                raise _lost() from None
            raise
        if self._client.status != "running":
            raise _lost()
        if not found and self._scheduler is not None and self.room() == 1:
            status.debug("waiting for the scheduler to have a worker")
        return found

    def _connect(self) -> Any:
        if not isinstance(self._scheduler, str):
            return self._scheduler
        import distributed

        key = "scheduler_file" if os.path.isfile(self._scheduler) else "address"
        client: Any = distributed.Client
        try:
            where = {key: self._scheduler}
            made = client(**where, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError, KeyError, RuntimeError) as error:
            raise InputError(
                f"--scheduler {self._scheduler}: no Dask scheduler answers there ({error}). Give "
                "an address such as tcp://HOST:8786, or a scheduler file."
            ) from None
        self._stack.callback(made.close)
        return made

    def _start_local(self) -> Any:
        """Workers are plain children: they end with this process, and need no `__main__` guard."""
        import distributed

        dask: Any = distributed
        cluster = dask.LocalCluster(
            n_workers=0,
            host="127.0.0.1",
            dashboard_address=None,
            silence_logs=logging.CRITICAL,
            scheduler_kwargs={"worker_ttl": "1 day", "dashboard_address": "127.0.0.1:0"},
        )
        self._stack.enter_context(cluster)
        client = self._stack.enter_context(dask.Client(cluster, set_as_default=False))
        self._stack.callback(self._end_workers)
        self._children = [self._worker(client, i) for i in range(self._workers)]
        return client

    def _worker(self, client: Any, number: int) -> Child:
        env = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
        env |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        words = [sys.executable, "-m", f"{__package__}.worker", client.scheduler.address]
        with (self._logs / f"log.worker{number}").open("ab") as log:
            return Child(words, env=env, stdout=log, stderr=log)

    def _revive(self) -> None:
        for i, child in enumerate(self._children):
            if child.poll() is not None:
                self._restarts += 1
                if self._restarts > (_MOST_RESTARTS + 1) * self._workers + 1:
                    raise FoamadaptError(
                        f"The workers keep dying. See {self._logs}/log.worker{i}, or add "
                        "--resume --workers 0 to run the samples in this process."
                    )
                self._children[i] = self._worker(self._client, i)

    def _end_workers(self) -> None:
        for child in self._children:
            child.kill()
            child.wait()


def _lost() -> FoamadaptError:
    return FoamadaptError(
        "The Dask scheduler was lost. Finished solves are kept: add --resume to go on."
    )


def _pack(thing: object) -> bytes:
    """These bytes pass only between the run and its own workers, and are never stored."""
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(thing))
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(
            f"The solver cannot be sent to a worker: {error}. Use workers=0."
        ) from None


@lru_cache(maxsize=1)
def _unpack(job: bytes) -> Any:
    return pickle.loads(job)


def _call(job: bytes, call: bytes) -> str:
    function, arguments = pickle.loads(call)
    with threadpool_limits(1), launcher.shared():
        return str(function(_unpack(job), *arguments))
