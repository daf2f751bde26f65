"""Turns a `Model` into the plain function of one input that a process calls."""

import threading
import weakref
from collections.abc import Callable
from functools import partial
from typing import Any

from ..problem import Model, Problem
from ..runs.layout import Layout
from ..support.blas import one_blas_thread
from .external import External, example_inputs, shapes_of
from .faults import describe
from .process import Signals
from .team import Team
from .threads import lost_in_a_fork
from .timeouts import Isolated, watched


class _Built(threading.local):
    """Lazy models outlive one run, but are not shared between threads."""

    def __init__(self) -> None:
        self.models = weakref.WeakKeyDictionary[Model, dict[int, Callable[..., Any]]]()
        self.threaded = weakref.WeakSet[Model]()  # those that started threads as they were built


_built = _Built()


class Functions:
    """One worker's functions, by the model's position. Each is made when it is first needed."""

    def __init__(self, problem: Problem, team: Team, signals: Signals) -> None:
        self._problem, self._team, self._signals = problem, team, signals
        self._made: dict[int, Callable[[Any], Any] | None] = {}

    def get(self, place: int) -> Callable[[Any], Any] | None:
        """None on the ranks of a team that leave this model to their leader."""
        if place not in self._made:
            model = self._problem.models[place]
            needed = model.parallel or self._team.leads
            self._made[place] = self._limited(self._plain(model), place) if needed else None
        return self._made[place]

    def notes(self) -> list[str]:
        """Warnings about the models that run in forked processes."""
        return [
            f"The model {self._problem.names[place]!r} {note}"
            for place, function in self._made.items()
            if isinstance(function, Isolated)
            for note in sorted(function.notes)
        ]

    def close(self) -> None:
        for function in self._made.values():
            if isinstance(function, Isolated):
                function.close()

    def _extra(self, model: Model) -> tuple[Any, ...]:
        return (self._team.communicator(),) if model.parallel else ()

    def _plain(self, model: Model) -> Callable[[Any], Any]:
        extra = self._extra(model)
        if not model.lazy:
            return (lambda given: model.function(given, *extra)) if extra else model.function
        cache, key = _built.models.setdefault(model, {}), id(extra[0]) if extra else 0
        if key not in cache:
            before = lost_in_a_fork()
            with self._signals:
                cache[key] = model.function(*extra)
            if lost_in_a_fork() - before:
                _built.threaded.add(model)
            one_blas_thread.renew()
            self._signals.renew()
        return cache[key]

    def _limited(self, function: Callable[[Any], Any], place: int) -> Callable[[Any], Any]:
        model, name = self._problem.models[place], self._problem.names[place]
        if isinstance(function, External):
            shapes = shapes_of(model, Layout(self._problem))
            if model.timeout is not None:
                function._expect_timeouts(lambda: example_inputs(self._problem)[place])
            return partial(function._evaluate, shapes=shapes, timeout=model.timeout)
        if model.timeout is None:
            return function
        if model.parallel and self._team.size > 1:
            cause = f"The model {name!r} took longer than its timeout of {model.timeout:g} s."
            return watched(
                function,
                model.timeout,
                lambda x: self._team.abort(f"{cause}\nInput: {describe(x)}"),
            )
        if model in _built.threaded:  # a fork would lack its threads
            build = partial(model.function, *self._extra(model))
            return Isolated(build, model.timeout, builds=True)
        return Isolated(function, model.timeout)
