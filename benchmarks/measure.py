"""Time a call, or run it in a process of its own to watch its memory and cut it off."""

import contextlib
import multiprocessing
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass
from multiprocessing.connection import Connection
from typing import Any

import numpy as np
import psutil
from numpy import ndarray
from threadpoolctl import threadpool_limits


def best_time(call: Callable[[], Any], budget: float = 2.0) -> tuple[float, Any]:
    """Repeat a call until `budget` seconds are spent; return the least time."""
    times: list[float] = []
    while sum(times) < budget and len(times) < 30:
        start = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - start)
    return min(times), result


def best_times(calls: list[Callable], rounds: int, budget: float) -> ndarray:
    """Time calls in turn, so that a slow spell of the machine hits them all alike."""
    times = [[best_time(call, budget)[0] for call in calls] for _ in range(rounds)]
    return np.min(times, axis=0)


def traced(call: Callable[[], Any]) -> tuple[int, Any]:
    """Return the most bytes that a call held at once, and its result."""
    tracemalloc.start()
    result = call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak, result


@dataclass(frozen=True)
class Run:
    seconds: float
    result: Any  # None if it was cut off or failed
    added_bytes: int  # the peak, less what the process held before
    peak_bytes: int


def isolated(prepare: Callable[..., Callable], *args: Any, limit: float) -> Run:
    """Time the call that ``prepare(*args)`` returns, in a new process."""
    ours, theirs = multiprocessing.Pipe()
    context = multiprocessing.get_context("spawn")
    child = context.Process(target=_serve, args=(theirs, prepare, args))
    child.start()
    theirs.close()
    ours.recv()
    process = psutil.Process(child.pid)
    before = peak = _resident(process)
    ours.send("go")
    start, seconds, result = time.perf_counter(), limit, None
    while not ours.poll(0.005) and time.perf_counter() - start < limit:
        peak = max(peak, _resident(process))
    if ours.poll():
        seconds, result = ours.recv()
    for member in _family(process):
        member.kill()
    child.join()
    return Run(seconds, result, peak - before, peak)


def _serve(pipe: Connection, prepare: Callable[..., Callable], args: tuple) -> None:
    call = prepare(*args)
    pipe.send("ready")
    pipe.recv()
    with threadpool_limits(1):
        pipe.send(best_time(call))


def _family(process: psutil.Process) -> list[psutil.Process]:
    return [process, *process.children(recursive=True)]


def _resident(process: psutil.Process) -> int:
    with contextlib.suppress(psutil.NoSuchProcess):
        return sum(member.memory_info().rss for member in _family(process))
    return 0
