"""The places where fits can run: this computer's cores, a Dask cluster, or the caller's own executor."""

import logging
import os
import pickle
import platform
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing import resource_tracker
from typing import Any
from urllib.parse import urlsplit

from .. import __version__
from ..errors import InputError, SetupError
from ..extract.registry import METHODS, origin, problem_with

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
"""The matrices are small, so more threads of linear algebra only take the cores from other workers."""
SECONDS_TO_CONNECT = 5.0
SECONDS_WITHOUT_WORKERS = 30.0


class Pool:
    """Runs functions on a `concurrent.futures` executor, `size` of them at a time."""

    tries_again = False
    """Whether the executor has tried other workers already, when it gives a task up."""

    def __init__(self, executor: Executor, size: int) -> None:
        self._executor, self.size = executor, size

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        return self._executor.submit(function, *arguments)

    def result(self, future: Future[Any]) -> Any:
        return future.result()

    def check(self) -> None:
        """Raises SetupError if it is no use waiting for an answer."""

    def close(self) -> None:
        """End the workers that labctl started, without waiting for their tasks."""


class Processes(Pool):
    """loky's workers are new interpreters. They inherit no lock, and never import the user's script again."""

    def __init__(self, size: int) -> None:
        super().__init__(_new_processes(size), size)

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        try:
            with _ctrl_c_held_back():
                return super().submit(function, *arguments)
        except BrokenExecutor:  # one worker's death ends them all
            self._executor = _new_processes(self.size)
            return self.submit(function, *arguments)

    def close(self) -> None:
        self._executor.shutdown(kill_workers=True)  # type: ignore[call-arg]


@contextmanager
def _ctrl_c_held_back() -> Iterator[None]:
    """A worker that starts meanwhile inherits this, and so prints no traceback before it is set up."""
    if sys.platform == "win32":
        yield
    else:
        resource_tracker.ensure_running()  # its start, with the first worker, would lift the block
        before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            yield
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)


def usable_cores() -> int:
    import loky

    return int(loky.cpu_count())


def _new_processes(size: int) -> Executor:
    import loky

    executor: Executor = loky.ProcessPoolExecutor(
        size, initializer=_start_worker, initargs=(os.getpid(),), env=ONE_THREAD
    )
    return executor


def _start_worker(parent: int) -> None:
    """Ctrl-C is for the parent, which then ends its workers. If the parent is killed, they end themselves."""
    import psutil

    def exit_with_parent() -> None:
        try:
            psutil.Process(parent).wait()
        finally:
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=exit_with_parent, daemon=True).start()


class Cluster(Pool):
    """A Dask scheduler. Tasks and answers pass through it as bytes, so only its workers need labctl."""

    tries_again = True

    def __init__(self, address: str, methods: Iterable[str]) -> None:
        """Returns once the cluster has a worker. Each must have these `methods`."""
        self._address = _checked_address(address)
        self._origins = {method: origin(method) for method in methods}
        self._checked_at = self._had_workers_at = time.monotonic()
        with ExitStack() as opened:
            self._client = self._connect(opened)
            super().__init__(self._client.get_executor(pure=False), size=0)
            self._count_workers()
            if not self.size:
                warnings.warn(f"The cluster at {address} has no workers yet. Waiting for one.", stacklevel=1)
            while not self.size:
                time.sleep(0.1)
                self.check()
            self._opened = opened.pop_all()

    def _connect(self, opened: ExitStack) -> Any:
        try:
            import dask.config
            import distributed
        except ImportError:
            raise InputError(
                '--cluster needs Dask. In labctl\'s folder, run: pip install ".[cluster]"'
            ) from None
        # Dask logs a lost connection with tracebacks, and warns of a task that carries much data.
        for log in map(logging.getLogger, ("distributed", "distributed.client")):
            opened.callback(log.setLevel, log.level)
            log.setLevel(logging.CRITICAL + 1)
        opened.enter_context(dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}))
        # Dask's own timeout does not cover a server that accepts the connection, and then says nothing.
        connection = Future[Any]()

        def connect() -> None:
            try:
                settings = {"set_as_default": False, "direct_to_workers": False}
                connection.set_result(
                    distributed.Client(self._address, timeout=SECONDS_TO_CONNECT, **settings)
                )
            except Exception as error:  # another kind of server can answer with anything
                connection.set_exception(error)

        threading.Thread(target=connect, daemon=True).start()
        try:
            client = connection.result(timeout=2 * SECONDS_TO_CONNECT)
        except Exception as error:
            raise InputError(
                f"No Dask scheduler answers at {self._address} ({str(error) or 'it stays silent'}). Give the "
                "address that `dask scheduler` prints."
            ) from error
        opened.callback(_close_client, client)
        return client

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        call = _Call(_run_on_cluster, __version__, self._origins, pickle.dumps(_Call(function, *arguments)))
        try:
            return super().submit(pickle.loads, pickle.dumps(call))
        except Exception as error:  # Dask has several classes for a closed connection
            raise self._scheduler_lost() from error

    def result(self, future: Future[Any]) -> Any:
        if future.cancelled():
            raise self._scheduler_lost()
        try:
            return pickle.loads(future.result())
        except (ImportError, AttributeError) as error:
            raise SetupError(
                f"A worker of the cluster at {self._address} lacks labctl {__version__} ({error}). "
                f"Install that version on every worker."
            ) from error

    def check(self) -> None:
        if time.monotonic() - self._checked_at < 1.0:
            return
        self._count_workers()
        if self._checked_at - self._had_workers_at > SECONDS_WITHOUT_WORKERS:
            raise SetupError(
                f"The cluster at {self._address} has had no workers for {SECONDS_WITHOUT_WORKERS:.0f} s. "
                f"Start some with `dask worker {self._address}`, or leave out --cluster."
            )

    def _count_workers(self) -> None:
        try:
            self.size = sum(self._client.nthreads(callback_timeout=SECONDS_WITHOUT_WORKERS).values())
        except Exception as error:
            raise self._scheduler_lost() from error
        self._checked_at = time.monotonic()
        if self.size:
            self._had_workers_at = self._checked_at

    def _scheduler_lost(self) -> SetupError:
        return SetupError(f"The Dask scheduler at {self._address} has stopped answering. Start it again.")

    def close(self) -> None:
        self._opened.close()


def _close_client(client: Any) -> None:
    with suppress(OSError):  # the scheduler is gone, and has no tasks to drop
        client.close(timeout=SECONDS_TO_CONNECT)


def _checked_address(address: str) -> str:
    """Given no address, Dask would start a cluster of its own."""
    try:
        parts = urlsplit(address if "://" in address else f"tcp://{address}")
        if parts.scheme in ("tcp", "tls") and parts.hostname and parts.port and not parts.path.strip("/"):
            return f"{parts.scheme}://{parts.netloc}"
    except ValueError:
        pass
    raise InputError(f"--cluster is '{address}'. Give a Dask scheduler's address, such as tcp://host:8786.")


class _Call:
    """Unpickling it makes the call, and gives what that returns."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._function, self._arguments = function, arguments

    def __reduce__(self) -> tuple[Callable[..., Any], tuple[Any, ...]]:
        return self._function, self._arguments


def _run_on_cluster(version: str, origins: Mapping[str, Mapping[str, str]], call: bytes) -> bytes:
    """Other code would give other results. Every task checks, since workers may join at any time."""
    if version != __version__:
        raise _unsuitable(f"has labctl {__version__}, and not {version}")
    for method, wanted in origins.items():
        if method not in METHODS or problem_with(method) or origin(method) != wanted:
            raise _unsuitable(f"lacks the method '{method}' of {wanted['distribution']} {wanted['version']}")
    return pickle.dumps(pickle.loads(call))


def _unsuitable(why: str) -> SetupError:
    return SetupError(
        f"The cluster's worker on {platform.node()} {why}. Install the same on every worker, and start them "
        "again."
    )
