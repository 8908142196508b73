"""The one level of parallelism: batches of independent work through joblib.

Tasks return their results and write to no shared array, so any joblib backend can run them.
No result depends on how the work is cut into batches.
"""

import math
import os
import threading
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from numbers import Integral
from typing import Any, NamedTuple, TypeVar

from joblib import Parallel, delayed
from joblib.parallel import get_active_backend
from sklearn import config_context, get_config

from .warn import is_silenced, silenced

Result = TypeVar("Result")

# joblib polls its workers every 10 ms, so threads cannot speed up less work than this.
_WORTH_THREADS_SECONDS = 0.04
# Compiled code cannot be interrupted: short batches keep Ctrl-C prompt and memory small.
BATCH_SECONDS = 0.1
# Tells this process from one with the same id on another machine.
_IMPORT_ID = uuid.uuid4().int


class Workers(NamedTuple):
    """How to run batches: joblib's ``n_jobs`` and whether to show a progress bar."""

    n_jobs: int | None = None
    verbose: bool = False
    pool: Parallel | None = None

    @classmethod
    def checked(cls, n_jobs: Any, verbose: Any) -> "Workers":
        """Build from a user's options."""
        if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
            raise ValueError(f"n_jobs must be None or a non-zero integer, got {n_jobs!r}.")
        return cls(None if n_jobs is None else int(n_jobs), bool(verbose))

    def count(self, seconds: float) -> int:
        """Return how many workers suit work of about this many seconds."""
        if self.n_jobs == 1:
            return 1
        backend, configured = get_active_backend(prefer="threads")
        if getattr(backend, "uses_threads", False) and seconds < _WORTH_THREADS_SECONDS:
            return 1
        n_jobs = configured if self.n_jobs is None else self.n_jobs
        return int(backend.effective_n_jobs(backend.default_n_jobs if n_jobs is None else n_jobs))

    def map(
        self,
        task: Callable[..., Result],
        arguments: Callable[[slice], tuple[Any, ...]],
        n_items: int,
        item_seconds: float,
        label: str,
    ) -> list[Result]:
        """Return ``task(*arguments(batch))`` for consecutive batches of ``range(n_items)``.

        ``item_seconds`` is a rough cost of one item. It sets the batch size and nothing else.
        """
        seconds = n_items * item_seconds
        workers = self.count(seconds)
        if n_items and workers == 1 and seconds <= BATCH_SECONDS and not self.verbose:
            return [task(*arguments(slice(0, n_items)))]
        n_batches = workers * max(1, math.ceil(seconds / BATCH_SECONDS / workers))
        n_batches = min(n_items, n_batches if workers == 1 else max(n_batches, 4 * workers))
        batches = [
            slice(i * n_items // n_batches, (i + 1) * n_items // n_batches)
            for i in range(n_batches)
        ]
        outputs: Iterable[Result]
        if workers == 1 or n_batches == 1:
            outputs = (task(*arguments(batch)) for batch in batches)
        else:
            parallel = _new_pool(workers) if self.pool is None else self.pool
            sent = delayed(_WithCallersSettings(task))
            outputs = parallel(sent(*arguments(batch)) for batch in batches)
        results = []
        with self.progress(n_items, label) as advance:
            for output, batch in zip(outputs, batches, strict=True):
                results.append(output)
                advance(batch.stop - batch.start)
        return results

    def each(
        self,
        task: Callable[..., Result],
        arguments: Callable[[int], tuple[Any, ...]],
        n_items: int,
        item_seconds: float,
        label: str,
    ) -> list[Result]:
        """Return ``task(*arguments(i))`` for every ``i`` in ``range(n_items)``."""

        def batch_arguments(batch: slice) -> tuple[Any, ...]:
            return task, [arguments(i) for i in range(batch.start, batch.stop)]

        batches = self.map(_run_each, batch_arguments, n_items, item_seconds, label)
        return [result for batch in batches for result in batch]

    @contextmanager
    def progress(self, total: int | None, label: str) -> Iterator[Callable[[int], Any]]:
        """Yield a function that advances a progress bar, or does nothing if not verbose."""
        if not self.verbose:
            yield lambda count: None
            return
        from tqdm import tqdm

        with tqdm(total=total, desc=label) as bar:
            yield bar.update

    def quiet(self) -> "Workers":
        """Return the same workers without a progress bar."""
        return self._replace(verbose=False) if self.verbose else self

    @contextmanager
    def held(self) -> Iterator["Workers"]:
        """Yield workers that stay alive between calls, which saves several ms on each."""
        workers = self.count(math.inf)
        if workers == 1:
            yield self
            return
        with _new_pool(workers) as pool:
            yield self._replace(pool=pool)


SERIAL = Workers(1)


class _WithCallersSettings:
    """A task that runs under the scikit-learn configuration and warning filters of its maker.

    ``sklearn.utils.parallel`` does this by resetting the filters in every task. Threads share one
    list of filters, so there that loses warnings and can leave the caller's list changed.
    """

    def __init__(self, task: Callable[..., Any]) -> None:
        self.task = task
        self.config = get_config()
        self.filters = list(warnings.filters)
        self.is_silenced = is_silenced()
        self.process = os.getpid(), _IMPORT_ID

    def __call__(self, *arguments: Any) -> Any:
        with config_context(**self.config), silenced(self.is_silenced):
            if self.process == (os.getpid(), _IMPORT_ID):
                return self.task(*arguments)
            with _WORKER_FILTERS.replaced_by(self.filters):
                return self.task(*arguments)


class _WorkerFilters:
    """The warning filters of a worker process, which may run tasks in several threads at once.

    The first task to start sets the process's filters aside, and the last to end puts them back.
    """

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.n_running = 0
        self.set_aside: list[Any] = []

    @contextmanager
    def replaced_by(self, filters: list[Any]) -> Iterator[None]:
        with self.lock:
            if not self.n_running:
                self.set_aside = list(warnings.filters)
            self.n_running += 1
            _set_filters(filters)
        try:
            yield
        finally:
            with self.lock:
                self.n_running -= 1
                if not self.n_running:
                    _set_filters(self.set_aside)


_WORKER_FILTERS = _WorkerFilters()


def _set_filters(filters: list[Any]) -> None:
    if warnings.filters != filters:
        warnings.resetwarnings()  # Python also forgets which warnings it has already shown.
        warnings.filters[:] = filters  # type: ignore[index]


def _new_pool(workers: int) -> Parallel:
    backend, _ = get_active_backend(prefer="threads")
    return_as = "generator" if backend.supports_return_generator else "list"
    return Parallel(workers, prefer="threads", return_as=return_as)


def _run_each(task: Callable[..., Result], calls: list[tuple[Any, ...]]) -> list[Result]:
    return [task(*call) for call in calls]
