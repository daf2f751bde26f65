"""Turns a `Model` into the plain function of one input that a process calls."""

import threading
import weakref
from collections.abc import Callable
from functools import partial
from typing import Any

from ..values.layout import Layout
from ..values.problem import Model, Problem
from .external import External, shapes_of
from .faults import describe
from .process import Signals, one_blas_thread
from .team import Team
from .timeouts import Isolated, watched


class _Built(threading.local):
    """Lazy models outlive one run, but are not shared between threads."""

    def __init__(self) -> None:
        self.models = weakref.WeakKeyDictionary[Model, dict[int, Callable[..., Any]]]()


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

    def close(self) -> None:
        for function in self._made.values():
            if isinstance(function, Isolated):
                function.close()

    def _plain(self, model: Model) -> Callable[[Any], Any]:
        extra = (self._team.communicator(),) if model.parallel else ()
        if not model.lazy:
            return (lambda given: model.function(given, *extra)) if extra else model.function
        cache, key = _built.models.setdefault(model, {}), id(extra[0]) if extra else 0
        if key not in cache:
            with self._signals:
                cache[key] = model.function(*extra)
            one_blas_thread.renew()
            self._signals.renew()
        return cache[key]

    def _limited(self, function: Callable[[Any], Any], place: int) -> Callable[[Any], Any]:
        model, name = self._problem.models[place], self._problem.names[place]
        if isinstance(function, External):
            shapes = shapes_of(model, Layout(self._problem))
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
        return Isolated(function, model.timeout)
