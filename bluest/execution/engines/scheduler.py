"""Decides who evaluates what. It is told the time, so it also runs in a simulation.

The most expensive samples go first and tasks shrink towards the end, so that all workers finish
together. Worker 0 also hands out the tasks, and is deaf while it evaluates a batch; before it
starts one, the others are given enough to outlast it. Among very many, it evaluates nothing.
"""

from collections import deque
from collections.abc import Iterator, Sequence

from ...runs.tally import Tally
from ..jobs import Job, Task

SLICE = 0.03  # seconds between looks at the messages
SHORTEST_TASK = 0.02
LONGEST_TASK = 1.0  # or, in a long run, a fiftieth of the time so far
SECONDS_TO_ANSWER = 1e-3  # for each worker; shorter tasks would queue up at worker 0
MANY_WORKERS = 16  # from here on, worker 0 is worth more for answering than for long samples
VERY_MANY_WORKERS = 64  # from here on, it only answers


class Scheduler:
    def __init__(
        self,
        jobs: Sequence[Job],
        missing: Sequence[Sequence[range]],
        workers: int,
        timed: Sequence[tuple[float, int]] = (),
    ) -> None:
        """`timed` holds the seconds and the samples of each job's stream so far."""
        self._jobs, self.workers = jobs, workers
        self._pending = [deque(ranges) for ranges in missing]
        self._unassigned = [sum(map(len, ranges)) for ranges in missing]
        self.unfinished = list(self._unassigned)
        self._seconds, self._timed = (
            [each[k] for each in timed] or [0] * len(jobs) for k in (0, 1)
        )
        self.held: list[deque[Task]] = [deque() for _ in range(workers)]
        self._idle = deque(range(1, workers))
        self._began, self._handed_out = [0.0] * workers, [0.0] * len(jobs)
        self._rates = [job.cost for job in jobs]  # for one sample: in seconds, once any is timed
        self._rate_anew()

    def finish(self, worker: int, task: Task, done: int, seconds: float, now: float) -> None:
        """The first `done` samples of a task took `seconds`; the rest are handed out again."""
        self.held[worker].remove(task)
        self._began[worker] = now
        if worker and not self.held[worker]:
            self._idle.append(worker)
        self.unfinished[task.job] -= done
        if rest := range(task.start + done, task.stop):
            self._pending[task.job].appendleft(rest)
            self._unassigned[task.job] += len(rest)
        if done:
            self._seconds[task.job] += max(seconds, 1e-9)
            self._timed[task.job] += done
            self._rate_anew()

    def _rate_anew(self) -> None:
        if spent := sum(job.cost * timed for job, timed in zip(self._jobs, self._timed)):
            per_cost = sum(self._seconds) / spent
            self._rates = [
                seconds / timed if timed else job.cost * per_cost
                for job, seconds, timed in zip(self._jobs, self._seconds, self._timed)
            ]

    def seconds_left(self, now: float) -> float | None:
        if not any(self._timed):
            return None
        shared = sum(n * rate for n, rate in zip(self.unfinished, self._rates)) / self.workers
        last = [  # more workers do not shorten one sample
            self._batch_seconds(k) - (0 if self._unassigned[k] else now - self._handed_out[k])
            for k, left in enumerate(self.unfinished)
            if left
        ]
        return max([shared, *last])

    def assign(
        self, worker: int, now: float, *, at_least: float = 0, grow: bool = True
    ) -> Task | None:
        """One more task for a worker, of about `at_least` seconds or more if that is fair."""
        open_ = [k for k, left in enumerate(self._unassigned) if left]
        if not open_:
            return None
        pick = min if worker == 0 and self.workers >= MANY_WORKERS and grow else max
        k = pick(open_, key=self._batch_seconds)
        batch, rate, gap = self._jobs[k].batch, self._rates[k], self._pending[k][0]
        if self._timed[k]:
            answering = self.workers * SECONDS_TO_ANSWER
            longest = max(LONGEST_TASK, at_least, grow * max(now / 50, 4 * answering))
            fair = sum(n * r for n, r in zip(self._unassigned, self._rates)) / (2 * self.workers)
            count = max(min(longest, fair), SHORTEST_TASK, grow * answering) / rate
        else:  # its time is a guess, so no worker gets a large part
            count = min(at_least / rate, self._unassigned[k] / (2 * self.workers))
        length = batch << max(int(count / batch).bit_length() - 1, 0)
        task = Task(k, gap.start, min(gap.start // batch * batch + length, gap.stop))
        self._pending[k].popleft()
        if task.stop < gap.stop:
            self._pending[k].appendleft(range(task.stop, gap.stop))
        self._unassigned[k] -= task.stop - task.start
        self._handed_out[k] = now
        if not self.held[worker]:
            self._began[worker] = now
        self.held[worker].append(task)
        return task

    def dispatch(self, now: float) -> Iterator[tuple[int, Task]]:
        """The new tasks of the other workers. Worker 0 finds its own in `held`."""
        while self._idle and (task := self.assign(worker := self._idle[0], now)):
            self._idle.popleft()
            yield worker, task
        if not self.held[0] and self.workers < VERY_MANY_WORKERS:
            self.assign(0, now)
        if not self.held[0]:
            return
        deaf = 1.25 * max(self._batch_seconds(self.held[0][0].job), SLICE * any(self._timed))
        while any(self._unassigned):
            short = [(self._busy_for(w, now), w) for w in range(1, self.workers)]
            short = sorted(entry for entry in short if entry[0] < deaf)
            for busy, worker in short:
                if task := self.assign(worker, now, at_least=deaf - busy):
                    yield worker, task
            if not short:
                return

    def _batch_seconds(self, job: int) -> float:
        return self._rates[job] * self._jobs[job].batch

    def _busy_for(self, worker: int, now: float) -> float:
        first, *rest = [self._rates[t.job] * (t.stop - t.start) for t in self.held[worker]] or [0]
        elapsed = now - self._began[worker] if any(self._timed) else 0
        return max(first - elapsed, 0) + sum(rest)


def scheduler_for(jobs: Sequence[Job], tallies: Sequence[Tally], workers: int) -> Scheduler:
    missing = [tally.missing(job.first, job.samples) for job, tally in zip(jobs, tallies)]
    return Scheduler(jobs, missing, workers, [tally.timed() for tally in tallies])
