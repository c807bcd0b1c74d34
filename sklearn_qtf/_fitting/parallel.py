"""Run independent tasks through joblib, in order, with an optional progress bar."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

from joblib import Parallel, delayed, effective_n_jobs
from tqdm import tqdm

_Result = TypeVar("_Result")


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
        batch_size: int = 1,
    ) -> Iterator[_Result]:
        """Yield ``task(*item)`` for each item, holding only a few at a time."""
        results: Iterable[_Result]
        if count <= 1 or effective_n_jobs(self.n_jobs) == 1:
            results = (task(*item) for item in arguments)
        else:
            results = self._pool(batch_size)(delayed(task)(*item) for item in arguments)
        yield from self.show(results, count, label) if label else results

    def show(
        self, steps: Iterable[Any], count: int | None, label: str
    ) -> Iterable[Any]:
        """Draw progress through `steps` on standard error, if verbose."""
        return tqdm(steps, label, count, leave=None) if self.verbose else steps

    def _pool(self, batch_size: int) -> Parallel:
        options = {"n_jobs": self.n_jobs, "prefer": "threads", "batch_size": batch_size}
        try:
            return Parallel(return_as="generator", **options)
        except ValueError:  # the "multiprocessing" backend can only return a list
            return Parallel(**options)
