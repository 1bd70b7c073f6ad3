"""The curvature tensor II and its derivative C as complex numbers, which are simple to rotate.

A tangent frame (u, v) is the complex vector T = u + iv, and an offset d has the coordinate z = d·T.
An estimator fills a table (V, 7). Each row has the three components of T, and then

    H = II(T, T̄) / 2,    Q = II(T, T) / 2,    A = C(T, T, T̄) / 4,    B = C(T, T, T) / 4.

H is the mean curvature, and the principal curvatures are H ± |Q|. Along z, the normal changes by
Hz + Qz̄, H by 2 Re(Az̄), and Q by Az + Bz̄. Multiplying T by a unit ρ multiplies Q by ρ², A by ρ and
B by ρ³. Values that were not estimated are NaN.
"""

import numpy as np

from shadeflow.core.typing import Array

H, Q, A, B, COLUMN_COUNT = 3, 4, 5, 6, 7


def make_flat_table(normals: Array) -> Array:
    """Return the table (V, 7) of planes with unit `normals` (V, 3)."""
    u = normalize_rows(np.cross(normals, np.eye(3)[(np.abs(normals[:, 0]) > 0.7).astype(int)]))
    return np.column_stack([u + 1j * np.cross(normals, u), np.zeros((len(u), 4))])


def convert_to_principal_frame(table: Array) -> tuple[Array, ...]:
    """Return the `k1`, `k2`, `dir1`, `dir2` and `third` of `MeshCurvature`.

    Negating both directions negates f, g, h and i. The sign is chosen to make the largest of them
    positive, so that it depends neither on the pose nor on the vertex order.
    """
    mean = table[:, H].real
    sign = np.where(mean >= 0, 1, -1)
    deviation = sign * np.abs(table[:, Q])
    rotation = np.exp(-0.5j * np.angle(sign * table[:, Q]))
    a, b = table[:, A] * rotation, table[:, B] * rotation**3
    third = np.array([3 * a.real + b.real, a.imag + b.imag, a.real - b.real, 3 * a.imag - b.imag])
    flip = np.where(third.max(axis=0) + third.min(axis=0) < 0, -1, 1)
    frame = table[:, :H] * (flip * rotation)[:, None]
    return mean + deviation, mean - deviation, frame.real, frame.imag, (flip * third).T


def normalize_rows(vectors: Array) -> Array:
    """Return `vectors` (N, 3) with unit length. A zero vector becomes NaN."""
    return vectors / np.sqrt(np.einsum("ij,ij->i", vectors, vectors))[:, None]
