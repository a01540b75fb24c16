import pickle

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from sweep.trials.worker import Piece, Results, split

VALUES = st.sampled_from([0, 1, 65_535, 65_536, 2**40 + 1, -1, 0.5, 1e-300, np.nan, np.inf])


@given(arrays(float, st.tuples(st.integers(0, 3), st.just(4)), elements=VALUES))
def test_results_cross_to_the_driver_unchanged(measures):
    sent = Results(measures, {1: "no"}, seconds=2.0, obstacle="full")
    got = pickle.loads(pickle.dumps(sent))
    np.testing.assert_array_equal(got.measures, measures, strict=True)
    assert vars(got) | {"measures": None} == vars(sent) | {"measures": None}


@given(st.lists(st.integers(1, 4), max_size=4), st.integers(0, 17))
def test_a_split_keeps_every_trial_in_order(sizes, count):
    def flat(batch):
        return [(piece.job, trial) for piece in batch for trial in piece.trials]

    batch = [Piece(job, range(size)) for job, size in enumerate(sizes)]
    head, tail = split(batch, count)
    assert (flat(head), flat(tail)) == (flat(batch)[:count], flat(batch)[count:])
    assert all(piece.trials for piece in (*head, *tail))
