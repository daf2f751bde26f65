"""Turns a `Model` into the plain function of one input that a process calls."""

import threading
import weakref
from functools import partial
from typing import Any

from ..problem import Model, Problem
from ..runs.layout import Layout
from ..support.blas import one_blas_thread
from .external import External, example_inputs, shapes_of
from .faults import describe
from .forks import lost_threads
from .process import Signals
from .team import Team
from .timeouts import ForkedModel, Function, with_watchdog


class _BuiltModels(threading.local):
    """The lazy models of one thread, which outlive a run."""

    def __init__(self) -> None:
        self.by_communicator = weakref.WeakKeyDictionary[Model, dict[Any, Function]]()
        self.threaded = weakref.WeakSet[Model]()  # those that started threads as they were built


_built = _BuiltModels()


class Functions:
    """One worker's functions, by the model's position. Each is made when it is first needed."""

    def __init__(self, problem: Problem, team: Team, signals: Signals) -> None:
        self._problem = problem
        self._team = team
        self._signals = signals
        self._made: dict[int, Function] = {}

    def get(self, place: int) -> Function | None:
        """Return a model's function, or None on a rank that leaves it to the team's leader."""
        if place not in self._made and (self._team.leads or self._problem.models[place].parallel):
            self._made[place] = self._make(place)
        return self._made.get(place)

    def close(self) -> None:
        """End the child processes of the models that have a time-out."""
        for function in self._made.values():
            if isinstance(function, ForkedModel):
                function.close()

    def _make(self, place: int) -> Function:
        """Return a model's function under its time-out."""
        model = self._problem.models[place]
        extra = (self._team.communicator(),) if model.parallel else ()
        function = self._unlimited(model, extra)
        if isinstance(function, External):
            shapes = shapes_of(model, Layout(self._problem))
            if model.timeout is not None:
                function._expect_timeouts(lambda: example_inputs(self._problem)[place])
            return partial(function._evaluate, shapes=shapes, timeout=model.timeout)
        if model.timeout is None:
            return function
        if model.parallel and self._team.size > 1:
            name = self._problem.names[place]
            cause = f"The model {name!r} took longer than its timeout of {model.timeout:g} s."
            return with_watchdog(
                function,
                model.timeout,
                lambda given: self._team.abort(f"{cause}\nInput: {describe(given)}"),
            )
        if model in _built.threaded:  # a fork would lack its threads, so each builds it again
            return ForkedModel(partial(model.function, *extra), model.timeout)
        return ForkedModel(lambda: function, model.timeout)

    def _unlimited(self, model: Model, extra: tuple[Any, ...]) -> Function:
        """Return a model's own function. `extra` holds the communicator of a parallel one."""
        if not model.lazy:
            return (lambda given: model.function(given, *extra)) if extra else model.function
        cache = _built.by_communicator.setdefault(model, {})
        key = tuple(comm.py2f() for comm in extra)
        if key not in cache:
            threads = lost_threads()
            with self._signals:
                cache[key] = model.function(*extra)
            if lost_threads() - threads:
                _built.threaded.add(model)
            one_blas_thread.renew()
            self._signals.renew()
        return cache[key]
