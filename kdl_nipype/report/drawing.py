"""The data from which the page's scripts draw the streamlines and the slices."""

import base64
import io
from typing import Any

import numpy as np

from kdl_nipype.analysis.background import Background
from kdl_nipype.report import scene
from kdl_nipype.report.scene import Picture, Scene

_TILES = 8  # slices in a row of the image that holds them all
_MARKS = 5  # nodes whose numbers are drawn on a bundle


class Drawing:
    """Points are int16, in steps that reach 4 boxes from the centre of the scene."""

    def __init__(self, seen: Scene) -> None:
        self._seen, self._centre = seen, seen.box.mean(axis=0)
        self._extent = np.ptp(seen.box, axis=0)
        self._step = self._extent.max() / 8192

    def data(
        self,
        names: list[str],
        positions: np.ndarray | None,
        background: Background | None,
        *,
        aligned: bool,
    ) -> dict[str, Any]:
        """DRAWING in viewer.js. `positions` are those of each bundle's nodes."""
        seen = self._seen
        pictures = {"context": Picture(seen.context, []), "brain": seen.brain()}
        pictures["outliers"] = seen.outliers()
        if aligned:
            pictures["alignment"] = seen.alignment()
        for label in range(len(names)):
            pictures[f"membership-{label}"] = seen.membership(label)
            pictures[f"prototype-{label}"] = seen.prototype(label)
            pictures[f"atlas-{label}"] = seen.in_dictionary(label)
        encoded = {name: self._picture(picture) for name, picture in pictures.items()}
        for label, nodes in enumerate(() if positions is None else positions):
            encoded[f"membership-{label}"]["marks"] = self._marks(nodes)
        pairs = seen.pairs.tolist()
        colors = {"background": scene.BACKGROUND, "context": scene.CONTEXT, "ink": scene.INK}
        return {
            "step": self._step,
            "extent": (self._extent / self._step).tolist(),
            "views": [view._asdict() for view in scene.VIEWS],
            "colors": colors | {"mirror": scene.MIRROR, "subject": scene.ORANGE},
            "brainLabels": seen.brain_sample[1].tolist(),
            "names": names,
            "mirrors": dict(pairs) | {right: left for left, right in pairs},
            "pictures": encoded,
            "volume": background and self._volume(background),
        }

    def _steps(self, points: np.ndarray) -> np.ndarray:
        return np.clip(np.round((points - self._centre) / self._step), -32767, 32767).astype("<i2")

    def _picture(self, picture: Picture) -> dict[str, Any]:
        palette = {color: n for n, color in enumerate(dict.fromkeys(picture.colors))}
        return {
            "points": base64.b64encode(self._steps(picture.lines).tobytes()).decode(),
            "length": picture.lines.shape[1],
            "palette": list(palette),
            "colors": list(map(palette.get, picture.colors)),
            "own": picture.n_own,
            "marks": [] if picture.origin is None else self._marks(picture.origin[None]),
        }

    def _marks(self, nodes: np.ndarray) -> list[tuple[int, list[int]]]:
        """The number and the place of a few nodes, from the first to the last that is not empty."""
        known = np.flatnonzero(np.isfinite(nodes).all(axis=1))
        if not len(known):
            return []
        spaced = np.linspace(0, len(nodes), _MARKS).astype(int).clip(known[0], known[-1])
        return [(n, self._steps(nodes[n]).tolist()) for n in np.intersect1d(spaced, known).tolist()]

    def _volume(self, background: Background) -> dict[str, Any]:
        """Its axial slices, tiled in one JPEG."""
        from PIL import Image  # a result without a map does not need it

        nx, ny, nz = background.greys.shape
        slices = np.pad(background.greys.T, ((0, -nz % _TILES), (0, 0), (0, 0)))
        tiled = slices.reshape(-1, _TILES, ny, nx).swapaxes(1, 2).reshape(-1, _TILES * nx)
        Image.fromarray(tiled).save(jpeg := io.BytesIO(), "JPEG", quality=90)
        return {
            "image": "data:image/jpeg;base64," + base64.b64encode(jpeg.getvalue()).decode(),
            "shape": [nx, ny, nz],
            "tiles": _TILES,
            "origin": ((background.origin - self._centre) / self._step).tolist(),
            "voxel": background.voxel / self._step,
        }
