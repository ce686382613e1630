"""Letting several solves share their passes over data that are costly to read."""

from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from functools import partial
from queue import SimpleQueue
from typing import Any

from balancing.data.sample import Sample, Samples
from balancing.sums import T

Read = Callable[[Callable[[Sample], Any]], Any]


def in_lockstep(source: Samples, jobs: Sequence[Callable[[Read], T]]) -> list[T]:
    """Run each job in a thread of its own. Once all that remain have asked for a sum, one pass answers them all."""
    messages: SimpleQueue[tuple[Callable[[Sample], Any], Future[Any]] | None] = SimpleQueue()
    waiting: list[tuple[Callable[[Sample], Any], Future[Any]]] = []

    def read(function: Callable[[Sample], Any]) -> Any:
        answer: Future[Any] = Future()
        messages.put((function, answer))
        return answer.result()

    with ThreadPoolExecutor(len(jobs)) as pool:
        results = [pool.submit(job, read) for job in jobs]
        for result in results:
            result.add_done_callback(lambda _: messages.put(None))
        running, failure = len(jobs), None
        while running:
            try:
                message = messages.get()
                running -= message is None
                waiting += [message] if message else []
                if waiting and len(waiting) == running:
                    if failure or any(result.done() and result.exception() for result in results):
                        answers = None
                    else:
                        answers = source.sum(partial(_each, [function for function, _ in waiting]))
                    _answer(waiting, answers)
            except BaseException as caught:  # an interrupt too must release the threads before it is raised
                failure = failure or caught
                _answer(waiting, None)
    errors = [failure, *(result.exception() for result in results)]
    for error in errors:
        if error is not None and not isinstance(error, CancelledError):
            raise error
    return [result.result() for result in results]


def _answer(waiting: list[tuple[Any, Future[Any]]], answers: Sequence[Any] | None) -> None:
    """Give each waiting job its sum, or cancel them all."""
    for number, (_, future) in enumerate(waiting):
        if answers is None:
            future.cancel()
        else:
            future.set_result(answers[number])
    waiting.clear()


def _each(functions: Sequence[Callable[[Sample], Any]], sample: Sample) -> tuple[Any, ...]:
    return tuple(function(sample) for function in functions)
