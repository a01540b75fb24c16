"""RayExecutor's judgements, with a stand-in for Ray."""

from contextlib import ExitStack
from types import SimpleNamespace

import pytest

import sweep
from sweep.cluster import executor as tasks
from sweep.trials.trial import Context

GIB = 2**30
BATCH = [SimpleNamespace(job=SimpleNamespace(key=("point", "solver")))]


class Queue:
    """A Ray whose tasks wait for ever. Each is the options that it was given."""

    def __init__(self, cpus):
        self.cpus, self.tasks = cpus, {}
        self.cloudpickle = SimpleNamespace(register_pickle_by_value=lambda _: None)
        self.exceptions = SimpleNamespace(RayError=OSError)

    def nodes(self):
        resources = {"CPU": self.cpus, "memory": 20 * GIB}
        return [{"Alive": True, "NodeID": "a", "NodeManagerHostname": "a", "Resources": resources}]

    def remote(self, **_):
        return lambda _: self

    def options(self, **options):
        def submit(*_):
            self.tasks[task := object()] = options
            return task

        return SimpleNamespace(remote=submit)

    def cancel(self, task, force=False):
        del self.tasks[task]

    def is_initialized(self):
        return True

    def put(self, value):
        return value

    def wait(self, pending, **_):
        return [], pending

    def get(self, ready):
        return []


@pytest.fixture
def joined(monkeypatch):
    monkeypatch.setitem(tasks.sys.modules, "ray", ray := Queue(cpus=10))
    monkeypatch.setattr(tasks, "SURVEY_SECONDS", -1)
    with ExitStack() as stack:
        executor = tasks.RayExecutor(stack, "head:6379", None)
        executor.begin(Context(0), GIB, 0)
        yield executor, ray


def test_demand_is_a_cpu_for_each_minute_of_work_left(joined):
    executor, ray = joined
    for minutes, asked in ((10**6, 1022), (300, 300), (500, 500), (22, 22)):
        executor.expect(60 * minutes)
        while executor.room > 0:
            executor.submit(BATCH, GIB)
        executor.collect(0)
        assert len(ray.tasks) == asked
    executor.cancel()
    executor.expect(60)
    assert not ray.tasks and executor.room == 10, "no batch waits, which would call for a node"


def test_a_run_with_too_few_batches_asks_for_no_more_cpus(joined):
    executor, ray = joined
    executor.expect(10**6)
    executor.submit(BATCH, GIB)
    executor.collect(0)
    assert len(ray.tasks) == 1


def test_a_trial_too_large_for_the_cluster(joined):
    with pytest.raises(sweep.InputError, match=r"no node offers more than 21\.5 GB"):
        joined[0].begin(Context(0), 21 * GIB, 0)


REPORTS = {
    "2.49": "Memory on the node (IP: x) where the task (pid=9, memory used={}GB) was running was "
    "22.50GB / 23.54GB (0.95)",
    "2.53": "Memory on the node (IP: x) where the lease (pid=9, memory used={}GB) was running was "
    "22.50GB / 23.54GB (0.95)",
    "2.61": "Memory on the node (IP: x) was 22.50GB used / 23.54GB limit (0.95)\n"
    "Selected to kill: (Task: pid=9, actual memory used={}GB, worker ID=c)",
}


@pytest.mark.parametrize("report", ["", "Out of memory.", "The node was 22.50GB full."])
def test_a_report_in_unknown_words_counts_against_the_trial(joined, report):
    executor, ray = joined
    assert executor._out_of_memory(BATCH, report).suspect
    executor.submit(BATCH, GIB)
    assert list(ray.tasks.values()) == [{"memory": 20 * GIB}]


@pytest.mark.parametrize("version", REPORTS)
def test_only_the_worker_that_took_the_memory_is_suspect(joined, version):
    executor, ray = joined
    assert not executor._out_of_memory(BATCH, REPORTS[version].format(2)).suspect
    assert executor._out_of_memory(BATCH, REPORTS[version].format(9)).suspect
    executor.submit(BATCH, GIB)
    assert list(ray.tasks.values()) == [{"memory": 18 * GIB}], (
        "it runs again with the node to itself"
    )
