"""Tasks' values are stored faithfully, and live exactly as long as they are needed."""

import tempfile

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from coarsegrain.engine.job import Task
from coarsegrain.engine.schedule import Schedule
from coarsegrain.engine.workspace import Workspace
from coarsegrain.io.location import Location

ARRAYS = arrays(st.sampled_from(["f8", "f4", "i8", "?"]), array_shapes(min_dims=0, min_side=0, max_side=3))


@given(st.lists(ARRAYS, min_size=1, max_size=4))
def test_what_a_task_yields_is_merged_and_read_back(pieces):
    def work(job, tick):
        for at, piece in enumerate(pieces):
            yield {"own": {str(at): piece}, "apart": {str(at): piece.T}}

    task = Task("task", work, separate=("apart",))
    with tempfile.TemporaryDirectory() as folder:
        workspace = Workspace(Location.of(folder))
        workspace.perform(None, task, lambda fraction: None)
        whole, apart = workspace.with_inputs(Task("reader", print, (task, task.part("apart")))).args
        assert list(whole) == ["own"]
        for at, piece in enumerate(pieces):
            np.testing.assert_array_equal(whole["own"][str(at)], piece, strict=True)
            np.testing.assert_array_equal(apart[str(at)], piece.T, strict=True)
            if piece.ndim and len(piece):
                np.testing.assert_array_equal(whole["own"].read(str(at), range(1, len(piece))), piece[1:])


@given(
    st.lists(st.tuples(st.sets(st.integers(0, 11), max_size=3), st.booleans()), max_size=12),
    st.integers(0, 12),
)
def test_a_plan_that_stops_anywhere_does_each_task_once_and_keeps_only_its_results(rows, stop):
    tasks, stored, done = [], set(), []
    for at, (earlier, keep) in enumerate(rows):
        tasks.append(Task(str(at), print, ([tasks[n] for n in earlier if n < at],), keep=keep))
    for limit in (stop, len(tasks)):
        schedule = Schedule(tasks, set(stored))
        while schedule.has_room(1) and len(done) < limit:
            task, is_ready = schedule.admit()
            assert is_ready and stored.issuperset(task.needs)
            done.append(task.key)
            stored.add(task.key)
            schedule.finish(task)
            stored.difference_update(schedule.take_spent())
    assert done == [task.key for task in tasks]
    needed = {key for task in tasks for key in task.needs}
    assert stored == {task.key for task in tasks if task.keep or task.key not in needed}
