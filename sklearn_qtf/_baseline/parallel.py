"""Run independent tasks through joblib, in order, with an optional progress bar."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any, TypeVar

from joblib import Parallel, delayed, effective_n_jobs
from tqdm import tqdm

_Result = TypeVar("_Result")
_READINGS_PER_TASK = 60_000  # enough work to hide what joblib spends on each task
_LEAST_LENGTH = 500  # a shorter series takes as much memory to assess as this


@dataclass(frozen=True)
class Runner:
    """Threads by default, as the solvers release the GIL; any joblib backend works."""

    n_jobs: int | None = None
    verbose: bool = False

    def map(
        self,
        task: Callable[..., _Result],
        arguments: Iterable[tuple],
        count: int,
        label: str | None = None,
    ) -> Iterator[_Result]:
        """Yield ``task(*item)`` for each item, holding only a few at a time."""
        results: Iterable[_Result]
        if count <= 1 or effective_n_jobs(self.n_jobs) == 1:
            results = (task(*item) for item in arguments)
        else:
            results = self._pool()(delayed(task)(*item) for item in arguments)
        yield from self.show(results, count, label) if label else results

    def map_groups(
        self, task: Callable[[list], list[_Result]], items: Sequence, size: int
    ) -> Iterator[_Result]:
        """Yield the result for each item, from tasks that take `size` at a time."""
        starts = range(0, len(items), size)
        groups = ((list(items[i : i + size]),) for i in starts)
        return chain.from_iterable(self.map(task, groups, len(starts)))

    def group_size(self, count: int, length: int, width: int) -> int:
        """Return how many of `count` series make a task, in multiples of `width`."""
        length = max(length, _LEAST_LENGTH)
        sets = min(_READINGS_PER_TASK // (length * width), count // (8 * width)) + 1
        return min(sets * width, -(-count // effective_n_jobs(self.n_jobs))) or 1

    def show(
        self, steps: Iterable[Any], count: int | None, label: str
    ) -> Iterable[Any]:
        """Draw progress through `steps` on standard error, if verbose."""
        return tqdm(steps, label, count, leave=None) if self.verbose else steps

    def _pool(self) -> Parallel:
        options = {"n_jobs": self.n_jobs, "prefer": "threads", "batch_size": 1}
        try:
            return Parallel(return_as="generator", **options)
        except ValueError:  # the "multiprocessing" backend can only return a list
            return Parallel(**options)
