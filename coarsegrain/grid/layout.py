"""Where the boxes of one factor lie on the fine grid."""

from dataclasses import dataclass, replace

from coarsegrain.grid.flow import Grid
from coarsegrain.grid.topology import Window


@dataclass(frozen=True)
class Layout:
    factor: int
    origin: tuple[int, int]  # the first box's first fine cell
    shape: tuple[int, int]  # whole boxes
    wraps: tuple[bool, bool]

    @classmethod
    def of(cls, grid: Grid, factor: int) -> "Layout":
        (ny, nx), (row, column), periodic = grid.shape, grid.origin, grid.topology.periodic
        wraps = (periodic[0] and ny % factor == 0, periodic[1] and nx % factor == 0)
        return cls(factor, grid.origin, ((ny - row) // factor, (nx - column) // factor), wraps)

    @classmethod
    def fine(cls, grid: Grid) -> "Layout":
        """Every cell of the fine grid, the land before the origin too."""
        return cls(1, (0, 0), grid.shape, grid.topology.periodic)

    @property
    def whole(self) -> Window:
        return Window(range(self.shape[0]), range(self.shape[1]))

    def footprint(self, boxes: Window) -> Window:
        """The fine cells of these boxes."""
        n = self.factor
        axes = zip(self.origin, boxes.axes, strict=True)
        rows, columns = (range(origin + n * cells.start, origin + n * cells.stop) for origin, cells in axes)
        return replace(boxes, rows=rows, columns=columns)

    def boxes_in(self, window: Window) -> Window:
        """The boxes that lie wholly in a window of fine cells. They run past the grid on an axis that wraps."""
        axes = []
        for axis, cells in enumerate(window.axes):
            start = -((self.origin[axis] - cells.start) // self.factor)
            stop = (cells.stop - self.origin[axis]) // self.factor
            if not self.wraps[axis]:
                start, stop = max(start, 0), min(stop, self.shape[axis])
            axes.append(range(start, max(start, stop)))
        return replace(window, rows=axes[0], columns=axes[1])
