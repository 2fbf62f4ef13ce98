"""The data from which the page's scripts draw the streamlines and the slices."""

import base64
import io
from typing import Any

import numpy as np

from kdl_nipype.analysis.background import Background
from kdl_nipype.report import scene
from kdl_nipype.report.scene import Picture, Scene

# The number of slices in each row of the one image that holds them all. Chosen.
_TILES_PER_ROW = 8
# The JPEG quality of that image, in percent. Chosen.
_JPEG_QUALITY = 90
# How many nodes of a bundle have their numbers drawn. Chosen.
_NUMBERED_NODES = 5
# The number of coordinate steps along the longest side of the scene's box. Chosen, so that an int16
# reaches 4 such sides from the centre.
_STEPS_PER_BOX = 8192


class Drawing:
    """Encodes a scene for the page, with points as int16 steps from the centre of its box."""

    def __init__(self, result_scene: Scene) -> None:
        self._scene, self._centre = result_scene, result_scene.box.mean(axis=0)
        self._extent = np.ptp(result_scene.box, axis=0)
        self._step = self._extent.max() / _STEPS_PER_BOX

    def data(
        self,
        names: list[str],
        positions: np.ndarray | None,
        background: Background | None,
        *,
        aligned: bool,
    ) -> dict[str, Any]:
        """Return what viewer.js knows as DRAWING. `positions` is bundles x nodes x 3, in mm."""
        result_scene = self._scene
        pictures = {"context": Picture(result_scene.context, []), "brain": result_scene.brain()}
        pictures["outliers"] = result_scene.outliers()
        if aligned:
            pictures["alignment"] = result_scene.alignment()
        for label in range(len(names)):
            pictures[f"membership-{label}"] = result_scene.membership(label)
            pictures[f"prototype-{label}"] = result_scene.prototype(label)
            pictures[f"atlas-{label}"] = result_scene.in_dictionary(label)
        encoded = {name: self._picture(picture) for name, picture in pictures.items()}
        for label, nodes in enumerate(() if positions is None else positions):
            encoded[f"membership-{label}"]["marks"] = self._marks(nodes)
        pairs = result_scene.pairs.tolist()
        colors = {"background": scene.BACKGROUND, "context": scene.CONTEXT, "ink": scene.INK}
        return {
            "step": self._step,
            "centre": self._centre.tolist(),
            "extent": (self._extent / self._step).tolist(),
            "views": [view._asdict() for view in scene.VIEWS],
            "colors": colors
            | {"mirror": scene.MIRROR, "subject": scene.ORANGE, "ramp": scene.RAMP},
            "brainLabels": result_scene.brain_sample[1].tolist(),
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
        """Return the numbers and positions of a few nodes, spread over those that are not empty."""
        known = np.flatnonzero(np.isfinite(nodes).all(axis=1))
        if not len(known):
            return []
        spaced = np.linspace(0, len(nodes), _NUMBERED_NODES).astype(int).clip(known[0], known[-1])
        return [(n, self._steps(nodes[n]).tolist()) for n in np.intersect1d(spaced, known).tolist()]

    def _volume(self, background: Background) -> dict[str, Any]:
        """Encode the background's axial slices as the tiles of one JPEG."""
        from PIL import Image  # a result without a map does not need it

        nx, ny, nz = background.greys.shape
        slices = np.pad(background.greys.T, ((0, -nz % _TILES_PER_ROW), (0, 0), (0, 0)))
        tiled = (
            slices.reshape(-1, _TILES_PER_ROW, ny, nx)
            .swapaxes(1, 2)
            .reshape(-1, _TILES_PER_ROW * nx)
        )
        Image.fromarray(tiled).save(jpeg := io.BytesIO(), "JPEG", quality=_JPEG_QUALITY)
        return {
            "image": "data:image/jpeg;base64," + base64.b64encode(jpeg.getvalue()).decode(),
            "shape": [nx, ny, nz],
            "tiles": _TILES_PER_ROW,
            "origin": ((background.origin - self._centre) / self._step).tolist(),
            "voxel": background.voxel / self._step,
        }
