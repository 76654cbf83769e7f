"""A halo holds what NumPy's own padding gives."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from coarsegrain.grid.topology import Position, Topology, Window

SPAN = st.builds(lambda before, after: range(2 - before, 3 + after), st.integers(0, 12), st.integers(0, 12))


@settings(derandomize=True, max_examples=60)
@given(SPAN, SPAN, st.tuples(st.booleans(), st.booleans()), st.sampled_from(Position))
def test_a_halo_wraps_or_is_filled(rows, columns, periodic, position):
    shape, window = (5, 7), Window(rows, columns)
    values = expected = np.random.default_rng(0).random(shape)
    for axis, extra in enumerate(position.value):
        values = expected = np.pad(values, [(0, extra * (at == axis)) for at in (0, 1)], "wrap")
    for axis, wraps in enumerate(periodic):
        widths = [(20, 20) if at == axis else (0, 0) for at in (0, 1)]
        if wraps:
            expected = np.pad(expected.take(range(shape[axis]), axis), widths, "wrap")
        else:
            expected = np.pad(expected, widths, constant_values=-1)
    part = tuple(
        slice(20 + a.start, 20 + a.stop + extra) for a, extra in zip(window.axes, position.value, strict=True)
    )
    found = Topology(shape, periodic).pad(lambda y, x: values[y, x], window, position, -1)
    np.testing.assert_array_equal(found, expected[part])
