"""Share the files of a batch among the cores.

Most of a small file's time goes to Python, which threads take turns at. So a long list
goes to processes.
"""

import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from typing import Any

from joblib import effective_n_jobs
from threadpoolctl import threadpool_limits

_START = "fork" if sys.platform == "linux" else "spawn"  # only Linux forks safely
_FEWEST_FILES = 16 if _START == "fork" else 200  # that repay starting the processes
_MOST_PROCESSES = 16  # more would only wait for the one that writes


def in_order(work: Callable, sources: Sequence, n_jobs: int) -> Iterator[Any]:
    """Yield ``work(source, alone)`` for each, with only a few waiting in memory."""
    yield work(sources[0], True)  # while it compiles, others could only wait
    count = effective_n_jobs(n_jobs)
    pool, pending = _pool(count, len(sources)), deque[futures.Future]()
    try:
        for source in sources[1:]:
            pending.append(pool.submit(work, source, False))
            if len(pending) > count + min(count, 4):
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    except futures.BrokenExecutor as error:
        raise OSError(
            "A worker process was killed, perhaps for want of memory. Try --n-jobs 1."
        ) from error
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _pool(count: int, n_files: int) -> futures.Executor:
    if count == 1 or n_files < _FEWEST_FILES:
        return futures.ThreadPoolExecutor(count)
    context = multiprocessing.get_context(_START)
    return futures.ProcessPoolExecutor(
        min(count, _MOST_PROCESSES), context, _init_worker
    )


def _init_worker() -> None:
    """Leave Ctrl-C to the parent, keep to one core, and do not outlive the parent."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threadpool_limits(1)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
