"""Where jobs run: in this process, in local processes, or on a Dask cluster. All three are one `Executor`."""

from __future__ import annotations

import logging
import os
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from functools import cache, partial
from itertools import islice
from typing import Any, Self, TypeVar

from motune import interrupts
from motune.embedded.build import compiler
from motune.errors import InputError, Mistake, MotuneError, whole_number
from motune.version import __version__

J = TypeVar("J")
T = TypeVar("T")
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_LOSSES = 3  # of local workers, before giving up


def _installed_version() -> str | None:
    from motune.version import __version__ as version

    return version


def _serve(parent: int) -> None:
    """Prepare a local worker. Ctrl-C is the parent's to handle: inside a solver it could pass for a failed solve."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def end_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=end_with_parent, daemon=True).start()


@cache
def _keep_to_one_thread() -> None:
    """Limit BLAS in a process that others started: the libraries that it has loaded, and those that it will."""
    import threadpoolctl

    class CasadiBlas(threadpoolctl.OpenBLASController):
        filename_prefixes = ("libcasadi-tp-openblas",)  # IPOPT's, under a name that threadpoolctl does not know

    os.environ.update(ONE_THREAD)
    threadpoolctl.register(CasadiBlas)
    threadpoolctl.threadpool_limits(1)


def _on_cluster(work: Callable[[J], T], job: J) -> T:
    """Each job prepares its worker, since workers may join at any time."""
    _keep_to_one_thread()
    return work(job)


def _here(work: Callable[[J], T], job: J) -> T:
    with interrupts.remembered():
        result = work(job)
        interrupts.raise_if_pressed()
    return result


class Workers:
    """Started at the first job that needs them, and kept until the `with` block ends."""

    def __init__(self, jobs: int | None = None, scheduler: str | None = None, compiling: bool = False) -> None:
        if compiling and not scheduler:
            compiler()  # say at once that there is none
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        self._count = cores if jobs is None else whole_number("--jobs", jobs, 1, 1024)
        self._client = _connect(scheduler) if scheduler else None
        self._executor: Executor | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: Any) -> None:
        if self._client:
            self._client.close()
        elif self._executor:
            self._executor.shutdown(kill_workers=True)  # type: ignore[call-arg]

    def results(self, work: Callable[[J], T], jobs: Iterable[J]) -> Iterator[tuple[J, T]]:
        """Each job with its result, as they finish. Only a few are under way at once, so memory does not grow."""
        jobs = iter(jobs)
        waiting = list(islice(jobs, 2))
        if not self._client and not self._executor and (self._count == 1 or len(waiting) < 2):
            yield from ((job, _here(work, job)) for each in (waiting, jobs) for job in each)
            return
        if self._client:
            work = partial(_on_cluster, work)
        running: dict[Future[T], J] = {}
        losses = 0
        while True:
            try:
                waiting += islice(jobs, max(self._room() - len(running) - len(waiting), 0))
                while waiting:
                    future = self._started().submit(work, waiting[0])
                    running[future] = waiting.pop(0)
                if not running:
                    return
                for future in wait(running, timeout=5, return_when=FIRST_COMPLETED).done:
                    result = self._outcome(future)
                    yield running.pop(future), result
            except BrokenExecutor:
                if (losses := losses + 1) > _LOSSES:
                    raise MotuneError(
                        "Worker processes keep dying, perhaps for lack of memory. "
                        "Finished runs are saved; try fewer --jobs."
                    ) from None
                waiting, running, self._executor = [*running.values(), *waiting], {}, None

    def _outcome(self, future: Future[T]) -> T:
        if self._client and (future.cancelled() or type(future.exception()).__module__.startswith("distributed")):
            raise MotuneError("The cluster lost a job for good. Finished runs are saved; run the same command again.")
        return future.result()

    def _room(self) -> int:
        if not self._client:
            return 2 * self._count
        try:
            return 2 * max(sum(self._client.nthreads().values()), 1)
        except (OSError, AttributeError, RuntimeError):
            raise MotuneError(
                "The scheduler no longer answers. Finished runs are saved; run the same command again."
            ) from None

    def _started(self) -> Executor:
        if self._executor is None:
            if self._client:
                self._executor = self._client.get_executor(pure=False)
            else:
                from loky import ProcessPoolExecutor

                # Windows does not tell a worker of its parent's death, so there an idle one ends by itself.
                idle = None if os.name == "posix" else 20
                self._executor = ProcessPoolExecutor(
                    self._count, timeout=idle, initializer=_serve, initargs=(os.getpid(),), env=ONE_THREAD
                )
        return self._executor


def _not_a_lost_connection(record: logging.LogRecord) -> bool:
    """Dask logs a traceback when its scheduler goes away; `Workers` says that in words."""
    error = record.exc_info[1] if record.exc_info else None
    return type(error).__name__ not in ("CancelledError", "CommClosedError")


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            Mistake("--scheduler", 'needs Dask. Install motune with its extra: pip install ".[dask]"')
        ) from None
    for name in ("distributed.client", "distributed.batched", "tornado.application"):
        logging.getLogger(name).addFilter(_not_a_lost_connection)
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            Mistake("--scheduler", f"no Dask scheduler answers at {address} ({error}). Check the address")
        ) from None
    try:
        versions = set(client.run(_installed_version).values())
    except Exception:  # whatever a worker without motune raises
        versions = {None}
    if versions - {__version__}:
        client.close()
        raise InputError(
            Mistake("--scheduler", f"some workers lack motune {__version__}. Install that version on all of them")
        )
    return client
