"""The statistics of shading, and shape from shading.

One frame everywhere: an orthographic camera, x right, y up, z toward the viewer, and array row 0
at the top. A light vector points toward the light. The angles of a patch, a light and a shading
flow are in radians. Errors of normals, as from `angular_error` and in `expected_error`, are in
degrees, and so is every config key and table column whose name ends in `_deg`.

Names load on first use, so `import shadeflow` costs nothing. `__init__.pyi` lists them.
"""

import lazy_loader

__version__ = "0.1.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
