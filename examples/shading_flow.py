"""An energy term that matches only the direction of image gradients, for any tone curve."""

import numpy as np


def flow(normals, scene):
    """Return Σ (1 − cos θ), with θ between the two gradients, and its derivative."""
    valid = scene.mask[:-1, :-1] & scene.mask[1:, :-1] & scene.mask[:-1, 1:]

    def normalize_gradient(image):
        gradient = valid * (np.stack([image[1:, :-1], image[:-1, 1:]]) - image[:-1, :-1])
        norm = np.sqrt(np.sum(gradient**2, axis=0) + 1e-5)
        return gradient / norm, norm

    observed, _ = normalize_gradient(scene.image)
    predicted, norm = normalize_gradient(normals @ scene.light)
    cosine = np.sum(observed * predicted, axis=0)
    d_rows, d_columns = (cosine * predicted - observed) / norm
    d_shading = np.pad(d_rows, ((1, 0), (0, 1))) + np.pad(d_columns, ((0, 1), (1, 0)))
    d_shading[:-1, :-1] -= d_rows + d_columns
    return np.sum(valid - cosine), d_shading[..., None] * scene.light
