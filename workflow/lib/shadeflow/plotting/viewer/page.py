"""Assemble a mesh and a viewer's code into one HTML page."""

import base64
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, FunctionLoader

from shadeflow.core.typing import Array

# A page's script is one module: these files in this order, and then the viewer's script.
_SHARED_SCRIPTS = ("mesh.js", "camera.js", "gestures.js", "renderer.js", "panel.js", "app.js")


def render_page(kind: str, vertices: Array, faces: Array, data: Any, **variables: Any) -> str:
    """Return the page of `KIND.html`, `.js` and `.frag`, whose script reads `data` and the mesh."""
    # WebGL has single precision, so the mesh is normalized to the unit ball.
    center = (vertices.min(axis=0) + vertices.max(axis=0)) / 2 if len(vertices) else np.zeros(3)
    radius = np.linalg.norm(vertices - center, axis=1).max(initial=0) or 1
    common_data = {
        "center": center.tolist(),
        "radius": float(radius),
        "positions": encode_array((vertices - center) / radius, 2**15),
        "faces": encode_array(faces),
        "shader": _read_asset(f"{kind}.frag"),
    }
    templates = Environment(loader=FunctionLoader(_read_asset), autoescape=True)
    return templates.get_template(f"{kind}.html").render(
        data=data | common_data,
        style=_read_asset("page.css"),
        script="\n".join(map(_read_asset, [*_SHARED_SCRIPTS, f"{kind}.js"])),
        **variables,
    )


def encode_array(values: Array, scale: float | None = None) -> dict[str, Any]:
    """Compress int32 or float32 `values` (N, ...), for `decodeArray` in `mesh.js`.

    With `scale`, they are rounded to multiples of 1 / `scale`.
    """
    values = values if scale is None else np.rint(values * scale).astype(int)
    bits = values.T.astype("<f4" if values.dtype.kind == "f" else "<i4").ravel().view("<i4")
    # Differences compress better, with the sign in the lowest bit, and the bytes grouped by rank.
    differences = np.diff(bits, prepend=np.int32(0))
    planes = (differences << 1 ^ differences >> 31).view(np.uint8).reshape(-1, 4).T
    text = base64.b64encode(zlib.compress(planes.tobytes(), 4)).decode()
    return {"rowCount": len(values), "scale": scale, "text": text}


def _read_asset(name: str) -> str:
    return Path(__file__).with_name(name).read_text(encoding="utf-8")
