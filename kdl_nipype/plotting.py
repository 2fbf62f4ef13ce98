"""The report's pictures as matplotlib figures, for scripts and notebooks.

Each function returns a matplotlib ``Figure``. A notebook shows it, and a script saves it with
``savefig``. The figures do not use pyplot, so they need no display and no closing.
"""

import io
import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, ListedColormap, Normalize, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from kdl_nipype.analysis.nodes import directions
from kdl_nipype.analysis.profiles import Profiles
from kdl_nipype.atlases.lookup import chosen_labels, label_of
from kdl_nipype.errors import InputError
from kdl_nipype.report import charts, painting
from kdl_nipype.report.scene import BACKGROUND, CONTEXT, INK, RAMP, VIEWS, Picture, Scene, View
from kdl_nipype.results.result import Result, read_result

if TYPE_CHECKING:
    from kdl_nipype.study.answers.answer import Plate
    from kdl_nipype.study.answers.comparison import Comparison
    from kdl_nipype.study.answers.deviations import Deviations

__all__ = [
    "plot_alignment",
    "plot_bundles",
    "plot_comparison",
    "plot_convergence",
    "plot_deviation",
    "plot_effects",
    "plot_membership",
    "plot_outliers",
    "plot_profiles",
    "plot_prototype",
    "plot_sharing",
    "plot_sizes",
]

# Where the orientation letters go, as fractions of a view: left and right, then bottom and top.
_EDGES = (0.04, 0.5), (0.96, 0.5), (0.5, 0.03), (0.5, 0.97)
_PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}  # a user's $ stays a $
_MOST_NAMES = 30  # bundle names on an axis, chosen to stay legible; more bundles get numbers


class _Figure(Figure):
    """A notebook shows it even though pyplot was never imported."""

    def __init__(self, width: float, height: float, **options: Any) -> None:
        super().__init__((width, height), layout="constrained", **options)

    def _repr_png_(self) -> bytes:
        self.savefig(buffer := io.BytesIO(), format="png")
        return buffer.getvalue()


def plot_bundles(result: Any, bundles: str | Iterable[str] | None = None) -> Figure:
    """Draw a sample of every bundle in its own colour, from above, behind and the left.

    Parameters
    ----------
    result : Bundles or path
        The result of a clustering or a segmentation, in memory or as a folder.
    bundles : str or iterable of str, optional
        The names of the bundles to draw, which may hold shell wildcards. By default, all.
    """
    scene = Scene.of(_opened(result))
    chosen = None if bundles is None else chosen_labels(scene.dictionary.names, bundles)
    return _views(scene, scene.brain(chosen))


def plot_membership(result: Any, bundle: int | str) -> Figure:
    """Draw a bundle's streamlines in three views, coloured by their membership of it.

    Parameters
    ----------
    result : Bundles or path
        The result of a clustering or a segmentation, in memory or as a folder.
    bundle : str or int
        The bundle's name or its label.
    """
    scene = Scene.of(_opened(result))
    label = label_of(scene.dictionary.names, bundle)
    title = scene.dictionary.names[label] + ("" if scene.sizes[label] else " (empty)")
    return _views(scene, scene.membership(label), title, "membership")


def plot_prototype(result: Any, bundle: int | str) -> Figure:
    """Draw the landmarks that weigh most in a bundle's atoms, and mark the end that is node 0.

    Parameters
    ----------
    result : Bundles or path
        The result of a clustering or a segmentation, in memory or as a folder.
    bundle : str or int
        The bundle's name or its label.
    """
    scene = Scene.of(_opened(result))
    label = label_of(scene.dictionary.names, bundle)
    return _views(scene, scene.prototype(label), scene.dictionary.names[label], "relative weight")


def plot_alignment(result: Any) -> Figure:
    """Draw the subject's streamlines with the dictionary's, to show how well they are aligned.

    The picture is in the subject's space.

    Parameters
    ----------
    result : Bundles or path
        The result of a clustering or a segmentation, in memory or as a folder.
    """
    scene = Scene.of(_opened(result))
    return _views(scene, scene.alignment(), "subject (orange) and dictionary (blue)")


def plot_outliers(result: Any) -> Figure:
    """Draw the outliers, above a histogram of every streamline's distance to the dictionary.

    If there are no outliers, it draws the streamlines that fit worst.

    Parameters
    ----------
    result : Bundles or path
        The result of a clustering or a segmentation, in memory or as a folder.
    """
    scene, figure = Scene.of(_opened(result)), _Figure(12, 7)
    rows = figure.add_gridspec(2, height_ratios=(3, 2))
    above, below = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
    _views(scene, scene.outliers(), figure=above)
    _draw_chart(below.subplots(), charts.scores_chart(scene))
    return figure


def plot_sizes(result: Any) -> Figure:
    """Plot the number of streamlines in each bundle, as bars.

    Parameters
    ----------
    result : Bundles or path
        The result of a clustering or a segmentation, in memory or as a folder.
    """
    scene, figure = Scene.of(_opened(result)), _Figure(8, 4)
    _draw_chart(axes := figure.subplots(), charts.sizes_chart(scene))
    _name_ticks(axes.xaxis, scene, rotation=90)
    return figure


def plot_sharing(result: Any) -> Figure:
    """Plot how many streamlines each pair of bundles shares, as a matrix.

    Two bundles share a streamline if its membership of each is 10% or more.

    Parameters
    ----------
    result : Bundles or path
        The result of a clustering or a segmentation, in memory or as a folder.
    """
    scene, figure = Scene.of(_opened(result)), _Figure(7, 6)
    axes, counts = figure.subplots(), (scene.sharing + scene.sharing.T).toarray()
    image = axes.imshow(counts, cmap="Blues", aspect="auto", vmin=0, vmax=max(counts.max(), 1))
    figure.colorbar(image, label="streamlines in both", ticks=MaxNLocator(integer=True))
    axes.set(xlabel="bundle label", ylabel="bundle label")
    _name_ticks(axes.xaxis, scene, rotation=90)
    _name_ticks(axes.yaxis, scene)
    return figure


def plot_convergence(result: Any) -> Figure:
    """Plot the objective after each round of learning.

    The method "auto" and atlases do not iterate, so their plot is empty.

    Parameters
    ----------
    result : Bundles or path
        The result of a clustering or a segmentation, in memory or as a folder.
    """
    objective, figure = Scene.of(_opened(result)).dictionary.objective, _Figure(6, 3.5)
    _draw_chart(axes := figure.subplots(), charts.convergence_chart(objective))
    if not objective:
        axes.set(xticks=[], yticks=[])
        axes.text(0.5, 0.5, "this method does not iterate", ha="center", transform=axes.transAxes)
    return figure


def plot_profiles(
    result: Any, bundle: int | str, profiles: Mapping[str, Profiles] | None = None
) -> Figure:
    """Plot a bundle's along-tract profiles, with a panel for each scalar map.

    Parameters
    ----------
    result : Bundles or path
        The result of a clustering or a segmentation, in memory or as a folder.
    bundle : str or int
        The bundle's name or its label.
    profiles : mapping of str to Profiles, optional
        What `bundle_profiles` returned for each map, under the map's name. By default, the
        profiles that the result holds.
    """
    scene = Scene.of(result := _opened(result))
    label = label_of(scene.dictionary.names, bundle)
    if not (profiles := result.sampled if profiles is None else profiles):
        raise InputError("there are no profiles: measure the result first, or run kdl profile")
    figure = _Figure(5 * len(profiles), 3.5)
    curve = charts.Curve(label, "", directions(scene.dictionary)[label])
    figure.suptitle(scene.dictionary.names[label], **_PLAIN)
    for place, (name, found) in enumerate(profiles.items(), start=1):
        chart = charts.profile_chart(name, found, [curve])
        _draw_chart(figure.add_subplot(1, len(profiles), place), chart)
    return figure


def plot_comparison(
    comparison: "Comparison", bundle: str, map: str | None = None, contrast: str | None = None
) -> Figure:
    """Plot the groups' profiles of a bundle and the effect along it, with the findings marked.

    For a measure of the whole bundle, it plots each scan's value.

    Parameters
    ----------
    comparison : Comparison
        What `Study.compare` returned.
    bundle : str
        The bundle's name.
    map, contrast : str, optional
        As in the columns of those names. By default, those with the bundle's least ``p_fwe``.
    """
    return _plate(_answer(comparison, "compare").plate(bundle, map, contrast))


def plot_deviation(
    deviations: "Deviations", scan: str, bundle: str, map: str | None = None
) -> Figure:
    """Plot one scan's profile of a bundle on the range of the controls.

    Parameters
    ----------
    deviations : Deviations
        What `Study.deviations` returned.
    scan : str
        Its subjectID, or a name like ``sub-01_ses-pre`` if the study has sessions.
    bundle : str
        The bundle's name.
    map : str, optional
        By default, the one with the least ``p``.
    """
    return _plate(_answer(deviations, "deviations").plate(scan, bundle, map))


def plot_effects(answer: "Comparison | Deviations", **which: str) -> Figure:
    """Paint the findings on the bundles' centrelines, from above, behind and the left.

    Parameters
    ----------
    answer : Comparison or Deviations
        The answer of a study that ``kdl group`` or `Study.from_results` gathered.
    **which
        A comparison's ``map`` and ``contrast``, or the ``scan`` of deviations. By default, those of
        the strongest finding.
    """
    return _plate(_answer(answer, "compare", "deviations").brain(**which))


def _answer(answer: Any, *commands: str) -> Any:
    if getattr(answer, "command", None) not in commands:
        wanted = " or ".join(f"study.{command}" for command in commands)
        raise InputError(f"a {type(answer).__name__} cannot be drawn so; pass what {wanted} gives")
    return answer


def _plate(plate: "Plate") -> Figure:
    if isinstance(content := plate.content, painting.Painting):
        figure = _Figure(11, 11 * content.sizes[0, 1] / content.sizes[:, 0].sum() + 1.1)
        _paint(figure, content)
    else:
        figure = _Figure(5.5 * len(content), 4.2)
        below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.17), "ncols": 2}
        for place, chart in enumerate(content, start=1):
            _draw_chart(figure.add_subplot(1, len(content), place), chart, **below)
    figure.suptitle(plate.title, **_PLAIN)
    return figure


def _paint(figure: Figure, picture: painting.Painting) -> None:
    panels = figure.subplots(1, 3, width_ratios=picture.sizes[:, 0].tolist())
    for axes, view, (width, height) in zip(panels, VIEWS, picture.sizes, strict=True):
        points, colors, widths, _ = zip(*picture.strokes(view), strict=True)
        lines = LineCollection(points, colors=colors, linewidths=widths, capstyle="round")
        axes.add_collection(lines)
        axes.set(xlim=(-width / 2, width / 2), ylim=(-height / 2, height / 2), aspect="equal")
        _draw_letters(axes, view, "black")
    if limit := picture.limit:
        colors = ScalarMappable(Normalize(-limit, limit), ListedColormap(painting.SHADES))
        bar = figure.colorbar(colors, ax=panels, location="bottom", shrink=0.3, fraction=0.04)
        bar.set_label(picture.scale, **_PLAIN)
    if picture.missing:
        key = Line2D([], [], color=painting.MISSING, label="missing or doubtful")
        figure.legend(handles=[key], loc="lower right", frameon=False)


def _opened(result: Any) -> Result:
    if isinstance(result, str | os.PathLike):
        return read_result(result)
    if not isinstance(result, Result) or result.dictionary is None:
        raise InputError("there are no bundles to draw: pass a result folder or a clustering")
    return result


def _views(
    scene: Scene, picture: Picture, title: str = "", scale: str = "", figure: Any = None
) -> Figure:
    extent = np.ptp(scene.box, axis=0) + 0.12 * np.ptp(scene.box, axis=0).max()  # for the letters
    widths, height = [extent @ np.abs(view.right) for view in VIEWS], extent[1:].max()
    inches = np.clip((11 if scale else 12) * height / sum(widths), 2, 7) + 0.3 * bool(title)
    figure = figure or _Figure(12, inches)
    figure.set_facecolor(BACKGROUND)
    panels = figure.subplots(1, 3, width_ratios=widths)
    for axes, view, width in zip(panels, VIEWS, widths, strict=True):
        _draw_view(axes, view, scene, picture)
        axes.set(xlim=(-width / 2, width / 2), ylim=(-height / 2, height / 2), aspect="equal")
    if title:
        figure.suptitle(title, color=INK, **_PLAIN)
    if scale:
        colors = ScalarMappable(Normalize(0, 1), LinearSegmentedColormap.from_list("ramp", RAMP))
        bar = figure.colorbar(colors, ax=panels, shrink=0.6, pad=0.02)
        bar.set_label(scale, color=INK)
        bar.ax.tick_params(colors=INK)
    return figure


def _draw_view(axes: Axes, view: View, scene: Scene, picture: Picture) -> None:
    basis = np.array([view.right, view.up, np.cross(view.right, view.up)]).T
    centre = scene.box.mean(axis=0)
    context, lines = (scene.context - centre) @ basis, (picture.lines - centre) @ basis
    axes.add_collection(LineCollection(list(context[..., :2]), colors=CONTEXT, linewidths=0.35))
    # From far to near, each line over a wider and darker copy, which sets it off from the others.
    order = lines[..., 2].mean(axis=1).argsort().repeat(2)
    colors = to_rgba_array(picture.colors)[order]
    colors[::2, :3] *= 0.45
    strokes = list(lines[order, :, :2])
    axes.add_collection(LineCollection(strokes, colors=colors, linewidths=(1.4, 0.8)))
    if picture.origin is not None:
        x, y, _ = (picture.origin - centre) @ basis
        disc = {"boxstyle": "circle,pad=0.2", "facecolor": "white"}
        axes.text(x, y, "0", ha="center", va="center", size=8, color="black", bbox=disc)
    _draw_letters(axes, view, INK)


def _draw_letters(axes: Axes, view: View, color: str) -> None:
    for letter, place in zip(view.letters, _EDGES, strict=True):
        axes.text(*place, letter, color=color, ha="center", va="center", transform=axes.transAxes)
    axes.set_axis_off()


def _draw_chart(axes: Axes, chart: charts.Chart, **legend: Any) -> None:
    named: list[tuple[Any, str]] = []
    for kind, x, y, color, label, _ in chart.marks:
        faint: dict[str, Any] = {"color": color, "alpha": 0.2, "linewidth": 0, "label": label}
        if kind == "bars":
            drawn: Any = axes.bar(x, y, charts.bar_width(x), color=color, label=label)
        elif kind == "band":
            drawn = axes.fill_between(x, y[0], y[1], **faint)
        elif kind == "span":
            drawn = axes.axvspan(*x, **faint)
        else:
            [drawn] = axes.plot(x, y, "." if kind == "dots" else "-", color=color, label=label)
        named += [(drawn, label)] * bool(label)
    if chart.y_limits and (margin := 0.05 * np.ptp(chart.y_limits)):
        axes.set_ylim(chart.y_limits[0] - margin, chart.y_limits[1] + margin)
    axes.set_xlabel(chart.x_title, **_PLAIN)
    axes.set_ylabel(chart.y_title, **_PLAIN)
    axes.xaxis.set_major_locator(MaxNLocator(integer=chart.counted, steps=[1, 2, 5, 10]))
    if chart.x_names:
        axes.set_xticks(range(len(chart.x_names)), chart.x_names, **_PLAIN)
    axes.spines[["top", "right"]].set_visible(False)
    if named:
        # The labels come afterwards, since matplotlib drops one that begins with an underscore.
        key = axes.legend([one for one, _ in named], ["-"] * len(named), frameon=False, **legend)
        for text, (_, label) in zip(key.get_texts(), named, strict=True):
            text.set(text=label, **_PLAIN)


def _name_ticks(axis: Any, scene: Scene, **style: Any) -> None:
    if len(names := scene.dictionary.names) <= _MOST_NAMES:
        axis.set_ticks(range(len(names)), names, **_PLAIN, **style)
        axis.set_label_text("")
