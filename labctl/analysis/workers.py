"""The one executor: it spreads fits over a pool of workers, for a live run, `reextract` and `extract`.

A task holds all the data that it needs, and its answer comes back to the caller, who alone reads and writes
files. So a worker needs no shared disk, and one that is lost costs only time.
"""

import multiprocessing
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future, wait
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any, Generic, Self, TypeVar

from .. import interrupts
from ..errors import ExtractionError, InputError, SetupError
from ..extract.registry import METHODS
from .pools import Cluster, Pool, Processes, usable_cores

Key = TypeVar("Key")
"""What the caller knows a task by. It stays in the caller's process."""
Task = TypeVar("Task")
Answer = TypeVar("Answer")

SECONDS_BEFORE_PROCESSES = 1.0
"""Starting a worker takes about this long, so less work than this is done without one."""
MOST_PROCESSES = 60
"""Windows cannot wait for more."""
_MOST_FOR_QUICK_FITS = 8
"""The one process that reads and writes cannot keep more of them busy."""
_BATCH_SECONDS, _LARGEST_BATCH = 0.2, 25
_BATCHES_A_WORKER = 3
_LOSSES_BEFORE_ALONE = 2


class WorkerLostError(ExtractionError):
    """The answer to a task that ended every worker that tried it."""


@dataclass
class _Batch(Generic[Key, Task]):
    items: Sequence[tuple[Key, Task]]
    losses: int = 0
    future: Future[Any] | None = None
    pool: Pool | None = None
    """The one that `future` came from."""

    @property
    def is_lost(self) -> bool:
        if self.future is None or not self.future.done():
            return False
        return self.future.cancelled() or self.future.exception() is not None

    @property
    def is_suspect(self) -> bool:
        return self.losses >= _LOSSES_BEFORE_ALONE


class Queue(Generic[Key, Task, Answer]):
    """Tasks under way in a pool. Their answers come in the order in which they were put.

    A batch whose worker is lost starts again. After a second loss its tasks run alone, one by one, to find
    the one that is to blame.
    """

    def __init__(self, pool: Pool, function: Callable[[Task], Answer]) -> None:
        self._pool, self._function = pool, function
        self._batches: deque[_Batch[Key, Task]] = deque()
        self.batch_size = 1
        """Sending a batch has a cost of its own, so quick tasks should go several at a time."""

    def __len__(self) -> int:
        return sum(len(batch.items) for batch in self._batches)

    @property
    def has_room(self) -> bool:
        """Whether the workers could use another batch. More than that would only fill the memory."""
        return len(self._batches) < _BATCHES_A_WORKER * max(self._pool.size, 1)

    def put(self, items: Sequence[tuple[Key, Task]]) -> None:
        self._batches.append(_Batch(items))
        self._start()

    def move_to(self, pool: Pool) -> None:
        """Keep the answers that have come, and start the other batches afresh in another pool."""
        self._pool = pool
        self._batches = deque(
            batch if batch.future and batch.future.done() and not batch.is_lost else _Batch(batch.items)
            for batch in self._batches
        )

    def take(self, block: bool) -> list[tuple[Key, Answer | WorkerLostError]]:
        """The answers of the oldest batch. Without `block`, none unless it is finished."""
        while self._batches:
            self._pool.check()
            self._start()
            batch = self._batches[0]
            if batch.future is None or not batch.future.done():
                if not block:
                    break
                wait([batch.future] if batch.future else self._running(), timeout=0.1)
                interrupts.checkpoint()
                continue
            assert batch.pool
            try:
                answers, seconds = batch.pool.result(batch.future)
            except SetupError:
                raise
            except Exception as error:
                if batch.is_lost and not batch.is_suspect:
                    self._start_lost_again()
                    continue
                message = f"The process for this fit failed each time ({type(error).__name__})."
                answers, seconds = [WorkerLostError(message) for _ in batch.items], _BATCH_SECONDS
            self._batches.popleft()
            fitting = int(len(answers) * _BATCH_SECONDS / max(seconds, 1e-6))
            self.batch_size = max(min(fitting, 2 * self.batch_size, _LARGEST_BATCH), 1)
            return [(key, answer) for (key, _), answer in zip(batch.items, answers, strict=True)]
        return []

    def work_through(
        self, items: Iterator[tuple[Key, Task]]
    ) -> Iterator[tuple[Key, Answer | WorkerLostError]]:
        """The answers to all that has been put, and then to `items`."""
        while batch := list(islice(items, self.batch_size)):
            self.put(batch)
            while not self.has_room:
                yield from self.take(block=True)
        while len(self):
            yield from self.take(block=True)

    def _running(self) -> list[Future[Any]]:
        return [batch.future for batch in self._batches if batch.future and not batch.future.done()]

    def _start(self) -> None:
        has_suspects = any(batch.is_suspect for batch in self._batches)
        if has_suspects and self._running():
            return
        for batch in islice(self._batches, 1 if has_suspects else None):
            if batch.future is None:
                batch.future = self._pool.submit(_work, self._function, [task for _, task in batch.items])
                batch.pool = self._pool

    def _start_lost_again(self) -> None:
        batches: deque[_Batch[Key, Task]] = deque()
        for batch in self._batches:
            if not batch.is_lost:
                batches.append(batch)
            elif self._pool.tries_again or batch.losses + 1 >= _LOSSES_BEFORE_ALONE:
                batches.extend(_Batch([item], _LOSSES_BEFORE_ALONE) for item in batch.items)
            else:
                batches.append(_Batch(batch.items, batch.losses + 1))
        self._batches = batches


def _work(function: Callable[[Task], Answer], tasks: Sequence[Task]) -> tuple[list[Answer], float]:
    began = time.perf_counter()
    return [function(task) for task in tasks], time.perf_counter() - began


class Workers:
    """Fits with some `methods`, on a `cluster`, on an `executor`, or else in at most `jobs` processes."""

    def __init__(
        self,
        methods: Sequence[str],
        *,
        jobs: int | None = None,
        cluster: str | None = None,
        executor: Executor | None = None,
    ) -> None:
        if sum(choice is not None for choice in (jobs, cluster, executor)) > 1:
            raise InputError("Give only one of --jobs, --cluster and an executor.")
        if jobs is not None and jobs not in range(1, MOST_PROCESSES + 1):
            raise InputError(f"--jobs is {jobs!r}, but must be a whole number from 1 to {MOST_PROCESSES}.")
        # The worker of a multiprocessing.Pool may have no children.
        self._jobs = 1 if multiprocessing.current_process().daemon else jobs
        self._is_slow = any(method in METHODS and METHODS[method].slow for method in methods)
        self._pool: Pool | None = None
        self._has_answers = False
        if cluster is not None:
            self._pool = Cluster(cluster, methods)
        elif executor is not None:
            self._pool = Pool(executor, usable_cores())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._pool:
            self._pool.close()

    def map(
        self,
        function: Callable[[Task], Answer],
        items: Iterable[tuple[Key, Task]],
        here: Callable[[Task], Answer] | None = None,
    ) -> Iterator[tuple[Key, Answer | WorkerLostError]]:
        """Each key with its task's answer, in order. `items` is read only as fast as the workers go.

        `function` must not raise. `here` takes its place for the tasks that are done in this process.
        """
        left = iter(items)
        if self._pool is None and self._is_slow:
            first = list(islice(left, self._jobs or min(usable_cores(), MOST_PROCESSES)))
            if len(first) > 1:
                self._pool = Processes(len(first))
            left = chain(first, left)
        if self._pool is None:
            yield from self._until_processes_are_ready(function, left, here or function)
        if self._pool is None:
            return
        queue = Queue[Key, Task, Answer](self._pool, function)
        try:
            for answer in queue.work_through(left):
                self._has_answers = True
                yield answer
        except SetupError as error:
            if not (self._has_answers and isinstance(self._pool, Cluster)):
                raise
            warnings.warn(
                f"{error} The finished fits are kept, and this computer does the rest.", stacklevel=1
            )
            cluster, self._pool = self._pool, Processes(min(usable_cores(), MOST_PROCESSES))
            queue.move_to(self._pool)
            cluster.close()
            yield from queue.work_through(left)

    def _until_processes_are_ready(
        self,
        function: Callable[[Task], Answer],
        items: Iterator[tuple[Key, Task]],
        here: Callable[[Task], Answer],
    ) -> Iterator[tuple[Key, Answer]]:
        """Work in this process, so that a small job never waits for others to start."""
        size, seconds = self._jobs, 0.0
        trials: list[Future[Any]] = []
        for number, (key, task) in enumerate(items):
            if size != 1 and not trials and seconds > SECONDS_BEFORE_PROCESSES:
                size = size or min(usable_cores(), _MOST_FOR_QUICK_FITS)
                if size > 1:
                    self._pool = Processes(size)
                    trials = [self._pool.submit(_work, function, [task]) for _ in range(size)]
            began = time.perf_counter()
            answer = here(task)
            if number:  # the first one's time is mostly that of imports
                seconds += time.perf_counter() - began
            yield key, answer
            if any(trial.done() for trial in trials):
                return
