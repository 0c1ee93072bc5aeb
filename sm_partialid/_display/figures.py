"""Figures for plot methods. Matplotlib is imported only when one is drawn."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def figure_and_axes(ax: "Axes | None", size: tuple[float, float] = (6.4, 4.2)) -> tuple["Figure", "Axes"]:
    """The user's axes and their figure, or new ones."""
    if ax is None:
        fig, (new,) = panels(None, 1, size=size)
        return fig, new
    root: Any = ax.figure.figure
    return root, ax


def panels(
    fig: "Figure | None", count: int, columns: int = 3, size: tuple[float, float] = (3.6, 2.8)
) -> tuple["Figure", list["Axes"]]:
    """``count`` axes, each of ``size`` inches, in the user's figure or a new one."""
    import matplotlib.pyplot as plt

    columns = min(columns, count)
    rows = -(-count // columns)
    if fig is None:
        fig = plt.figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    axes = [fig.add_subplot(rows, columns, k + 1) for k in range(count)]
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return fig, axes


def literal(name: object) -> str:
    """A label that Matplotlib will not read as mathematics."""
    return str(name).replace("$", r"\$")
