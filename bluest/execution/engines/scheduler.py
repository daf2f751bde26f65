"""Decides who evaluates what. It is told the time, so it also runs in a simulation.

The most expensive samples go first and tasks shrink towards the end, so that all workers finish
together. Worker 0 also hands out the tasks, and cannot answer while it evaluates a batch. Before
it starts one, the others are given enough to outlast it. Among very many, it evaluates nothing.
"""

from collections import deque
from collections.abc import Iterator, Sequence

from ..evaluator import SLICE
from ..jobs import Job, Task

SHORTEST_TASK = 0.02  # seconds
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
        """Plan the `missing` samples of each job. `timed` has its seconds and samples so far."""
        self.jobs = jobs
        self.workers = workers
        self._pending = [deque(ranges) for ranges in missing]
        self._unassigned = [sum(map(len, ranges)) for ranges in missing]
        self.unfinished = list(self._unassigned)
        timed = timed or [(0, 0)] * len(jobs)
        self._seconds = [seconds for seconds, _ in timed]
        self._timed = [samples for _, samples in timed]
        self.held: list[deque[Task]] = [deque() for _ in range(workers)]
        self._idle = deque(range(1, workers))
        self._began = [0.0] * workers  # when each began its present task
        self._handed_out = [0.0] * len(jobs)  # when the latest task of each was
        self._rates = [job.cost for job in jobs]  # for one sample: in seconds, once any is timed
        self._rate_anew()

    def finish(self, worker: int, task: Task, done: int, seconds: float, now: float) -> None:
        """Note that a task's first `done` samples took `seconds`, and take the rest back."""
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
        """Estimate the seconds of a sample of each job, from its cost if it is not yet timed."""
        if spent := sum(job.cost * timed for job, timed in zip(self.jobs, self._timed)):
            per_cost = sum(self._seconds) / spent
            self._rates = [
                seconds / timed if timed else job.cost * per_cost
                for job, seconds, timed in zip(self.jobs, self._seconds, self._timed)
            ]

    def seconds_left(self, now: float) -> float | None:
        if not any(self._timed):
            return None
        shared = self._work(self.unfinished) / self.workers
        last = [  # more workers do not shorten one sample
            self._batch_seconds(k) - (0 if self._unassigned[k] else now - self._handed_out[k])
            for k, left in enumerate(self.unfinished)
            if left
        ]
        return max([shared, *last])

    def assign(
        self, worker: int, now: float, *, at_least: float = 0, grow: bool = True
    ) -> Task | None:
        """Give a worker one more task, of about `at_least` seconds or more if that is fair.

        With `grow`, tasks get longer as the run does, and as more workers wait for an answer.
        """
        open_jobs = [k for k, left in enumerate(self._unassigned) if left]
        if not open_jobs:
            return None
        pick = min if worker == 0 and self.workers >= MANY_WORKERS and grow else max
        k = pick(open_jobs, key=self._batch_seconds)
        batch = self.jobs[k].batch
        gap = self._pending[k].popleft()
        if self._timed[k]:
            shortest = SHORTEST_TASK
            longest = max(LONGEST_TASK, at_least)
            if grow:
                answering = self.workers * SECONDS_TO_ANSWER
                shortest = max(shortest, answering)
                longest = max(longest, now / 50, 4 * answering)
            fair = self._work(self._unassigned) / (2 * self.workers)
            count = max(min(longest, fair), shortest) / self._rates[k]
        else:  # its time is a guess, so no worker gets a large part
            count = min(at_least / self._rates[k], self._unassigned[k] / (2 * self.workers))
        length = batch << max(int(count / batch).bit_length() - 1, 0)
        task = Task(k, gap.start, min(gap.start // batch * batch + length, gap.stop))
        if task.stop < gap.stop:
            self._pending[k].appendleft(range(task.stop, gap.stop))
        self._unassigned[k] -= task.stop - task.start
        self._handed_out[k] = now
        if not self.held[worker]:
            self._began[worker] = now
        self.held[worker].append(task)
        return task

    def dispatch(self, now: float) -> Iterator[tuple[int, Task]]:
        """Yield the new tasks of the other workers. Worker 0 finds its own in `held`."""
        while self._idle and (task := self.assign(self._idle[0], now)):
            yield self._idle.popleft(), task
        if not self.held[0] and self.workers < VERY_MANY_WORKERS:
            self.assign(0, now)
        if not self.held[0]:
            return
        silence = self._batch_seconds(self.held[0][0].job)  # for which worker 0 will not answer
        if any(self._timed):
            silence = max(silence, SLICE)
        silence *= 1.25
        while any(self._unassigned):
            loads = [(self._busy_for(worker, now), worker) for worker in range(1, self.workers)]
            short = sorted(load for load in loads if load[0] < silence)
            if not short:
                return
            for busy, worker in short:
                if task := self.assign(worker, now, at_least=silence - busy):
                    yield worker, task

    def _work(self, samples: Sequence[int]) -> float:
        """Return the seconds that so many samples of each job take."""
        return sum(count * rate for count, rate in zip(samples, self._rates))

    def _batch_seconds(self, job: int) -> float:
        return self._rates[job] * self.jobs[job].batch

    def _busy_for(self, worker: int, now: float) -> float:
        """Return the seconds until a worker will have finished the tasks that it holds."""
        first, *rest = [self._rates[t.job] * (t.stop - t.start) for t in self.held[worker]] or [0]
        elapsed = now - self._began[worker] if any(self._timed) else 0
        return max(first - elapsed, 0) + sum(rest)
