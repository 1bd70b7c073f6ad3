"""Procedural designs of figurines, as lists of solids. y is up and z is forward."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy.random import Generator

from renderer.solids import Solid, SolidType
from shadeflow.core.directions import normalize_vectors
from shadeflow.core.seeds import sample_log_uniform
from shadeflow.core.typing import Array

ELLIPSOID, CAPSULE, BOX, CYLINDER, TORUS = SolidType
X, Y, Z = np.eye(3)
_MIRROR = np.array([-1.0, 1, 1])


def design_creature(rng: Generator) -> list[Solid]:
    """Return an animal or a person: a trunk, a head with a face, limbs, a tail and a stand."""
    trunk_radius, is_quadruped = rng.uniform(0.25, 0.48), rng.random() < 0.3
    spine = normalize_vectors((Z if is_quadruped else Y) + rng.normal(0, [0.1, 0.25, 0.25]))
    half_size = trunk_radius * np.array([rng.uniform(1, 1.7), *rng.uniform(0.8, 1.2, 2)])
    trunk = _sample_solid(rng, np.zeros(3), spine, half_size)
    size = rng.uniform(0.16, 0.45)
    neck = _intersect_ray(trunk, spine + 0.5 * Y * is_quadruped)
    position = neck + size * rng.uniform(0.2, 0.8) * normalize_vectors(
        spine + 0.5 * Y + rng.normal(0, 0.25, 3)
    )
    gaze = normalize_vectors(Z + rng.normal(0, [0.5, 0.3, 0.1]))
    head = _sample_solid(rng, position, gaze, size * rng.uniform(0.8, 1.25, 3))._replace(part=1)
    solids = [trunk, head, _make_capsule(0.6 * neck, position, size * rng.uniform(0.4, 0.8))]
    for _ in range(rng.integers(3)):
        position = 0.6 * _intersect_ray(trunk, rng.normal(size=3))
        bulge_size = trunk_radius * rng.uniform(0.5, 1, 3)
        solids += _mirror_randomly(
            rng, [_sample_solid(rng, position, rng.normal(size=3), bulge_size)]
        )
    solids += _make_face(rng, head)
    for part, end in ((2, 0.7), (3, -0.8)):
        outward = X + end * 1.3 * spine - 0.8 * Y * is_quadruped + rng.normal(0, 0.2, 3)
        heading = -2 * Y if is_quadruped else 0.3 * X - (0.4 + rng.random()) * Y + 0.7 * Z
        radius = trunk_radius * rng.uniform(0.2, 0.5)
        first_limb, second_limb = (
            _make_limb(rng, trunk, outward, heading, radius, part) for _ in range(2)
        )
        solids += first_limb + _mirror_solids(first_limb if rng.random() < 0.5 else second_limb)
    if rng.random() < 0.5:
        solids += _make_tail(rng, _intersect_ray(trunk, -Z - 0.5 * Y), -Z, rng.uniform(0.03, 0.09))
    if rng.random() < 0.35:
        half_size = np.array([rng.uniform(0.025, 0.07), *[rng.uniform(0.8, 1.1) * size] * 2])
        solids.append(
            Solid(TORUS, neck, _build_axes(head.center - neck), half_size, fillet=0.3, part=4)
        )
    if rng.random() < 0.35:
        solids += _make_folds(rng, trunk)
    for _ in range(rng.integers(4) * (rng.random() < 0.5)):
        solids.append(_make_attachment(rng, solids[rng.integers(3)], 0.05, 0.25))
    if rng.random() < 0.28:
        min_height = min(solid.center[1] for solid in solids) - 0.03
        half_size = np.array([rng.uniform(0.04, 0.16), *trunk_radius * rng.uniform(1, 1.9, 2)])
        solid_type, rounding = (
            _choose_type(rng, [BOX, CYLINDER, CYLINDER]),
            sample_log_uniform(rng, 0.1, 1),
        )
        solids.append(
            Solid(
                solid_type,
                (min_height - half_size[0]) * Y,
                _build_axes(Y),
                half_size,
                0,
                rounding,
                0.3,
                part=5,
            )
        )
    return solids


def design_vessel(rng: Generator) -> list[Solid]:
    """Return a solid of revolution, such as a pot or a bottle, with optional handles and spout."""
    solids, top = [], 0.0
    for part in range(rng.integers(1, 6)):
        radius = sample_log_uniform(rng, 0.1, 0.55)
        height = sample_log_uniform(rng, 0.06, 0.5)
        solid_type = _choose_type(rng, [ELLIPSOID, CYLINDER])
        half_size, taper = np.array([height, radius, radius]), rng.uniform(-0.7, 0.7)
        center = (top + 0.6 * height) * Y
        solids.append(
            Solid(
                solid_type, center, _build_axes(Y), half_size, taper, rng.random() ** 2, part=part
            )
        )
        top += height * (1.35 if solid_type == ELLIPSOID else 1.55)
        if rng.random() < 0.35:
            ring_size = np.array([rng.uniform(0.015, 0.04), *[radius * rng.uniform(0.7, 1.1)] * 2])
            solids.append(Solid(TORUS, top * Y, _build_axes(Y), ring_size, fillet=0.3, part=5))
    body = max(solids, key=lambda solid: solid.half_size.prod())
    solids.append(_make_capsule(0.1 * Y, top * Y, 0.06))
    if rng.random() < 0.55:
        radius = rng.uniform(0.14, 0.3)
        half_size = np.array([rng.uniform(0.025, 0.06), radius, radius * rng.uniform(0.7, 1.4)])
        handle = [
            Solid(
                TORUS, _intersect_ray(body, X) + 0.4 * radius * X, _build_axes(Z), half_size, part=6
            )
        ]
        solids += handle + _mirror_solids(handle) * (rng.random() < 0.3)
    if rng.random() < 0.35:
        solids += _make_tail(rng, _intersect_ray(body, -X), Y - X, rng.uniform(0.06, 0.11))
    if rng.random() < 0.4:
        cavity_size = body.half_size * [1, 0.85, 0.85]
        position = body.center + 0.4 * body.half_size[0] * Y
        solids.append(
            body._replace(center=position, half_size=cavity_size, is_subtracted=True, fillet=0.3)
        )
    return solids


def design_cluster(rng: Generator) -> list[Solid]:
    """Return convex solids attached to each other at three scales."""
    solids = [_sample_solid(rng, np.zeros(3), rng.normal(size=3), rng.uniform(0.25, 0.55, 3))]
    for max_count, min_size, max_size in ((5, 0.15, 0.4), (9, 0.07, 0.22), (20, 0.03, 0.09)):
        parents = [solid for solid in solids if not solid.is_subtracted]
        for _ in range(rng.integers(max_count)):
            solids.append(
                _make_attachment(rng, parents[rng.integers(len(parents))], min_size, max_size)
            )
    for parent in solids[: rng.integers(3)]:
        solids += _make_folds(rng, parent)
    for _ in range(rng.integers(3)):
        direction = normalize_vectors(rng.normal(size=3))
        solids += _make_limb(rng, solids[0], direction, direction, rng.uniform(0.05, 0.14), 2)
    return solids


def design_machine(rng: Generator) -> list[Solid]:
    """Return axis-aligned boxes and cylinders."""
    solids: list[Solid] = []
    for part in range(rng.integers(2, 9)):
        solid_type = _choose_type(rng, [BOX, BOX, CYLINDER])
        half_size = rng.uniform(0.08, 0.6, 3) / (1 + part / 5)
        if solid_type == CYLINDER:
            half_size[2] = half_size[1]
        position = _intersect_ray(solids[0], rng.normal(size=3)) if solids else np.zeros(3)
        axes = np.roll(np.eye(3), rng.integers(3), 0)
        rounding = sample_log_uniform(rng, 0.03, 0.6)
        is_subtracted = part > 1 and rng.random() < 0.25
        solids.append(
            Solid(solid_type, position, axes, half_size, 0, rounding, 0.3, is_subtracted, part)
        )
    return solids


def design_primitive(rng: Generator) -> list[Solid]:
    """Return one sphere, ellipsoid, capsule, box, cylinder or torus."""
    solid_type = _choose_type(rng, [*[ELLIPSOID] * 3, CAPSULE, *[BOX] * 4, CYLINDER, TORUS])
    half_size = rng.uniform(0.3, 0.7, 3)
    if solid_type != BOX:
        half_size[2] = half_size[1]
        half_size[0] = (
            half_size[1] * {CAPSULE: 2.2, TORUS: 0.35}.get(solid_type, 1) * rng.uniform(0.6, 1.4)
        )
    if solid_type == ELLIPSOID and rng.random() < 0.65:
        half_size[0] = half_size[1]
    return [
        Solid(
            solid_type,
            np.zeros(3),
            _build_axes(Y),
            half_size,
            0,
            sample_log_uniform(rng, 0.04, 0.6),
        )
    ]


def _make_face(rng: Generator, head: Solid) -> Iterator[Solid]:
    """Yield a snout, and optionally a mouth, eyes, cheeks, ears and a hat."""
    size, (forward, lateral, up) = head.half_size.mean(), head.axes.T

    def make_feature(direction: Array, half_size: Array, part: int = 1) -> Solid:
        position, fillet = _intersect_ray(head, direction), rng.uniform(0.2, 1)
        return Solid(
            ELLIPSOID, position, _build_axes(direction), size * half_size, fillet=fillet, part=part
        )

    snout = make_feature(forward - 0.25 * up, rng.uniform(0.15, 0.7, 3))
    yield snout
    if rng.random() < 0.6:
        tip = _intersect_ray(snout, forward + 0.3 * up)
        yield snout._replace(center=tip, half_size=size * rng.uniform(0.08, 0.2, 3), part=6)
    if rng.random() < 0.5:
        slit = np.array([*rng.uniform(0.3, 0.9, 2), rng.uniform(0.04, 0.14)])
        yield make_feature(forward - 0.5 * up, slit)._replace(
            axes=head.axes, is_subtracted=True, fillet=0.2
        )
    eye, cheek, ear = rng.uniform(0.1, 0.3, 3), rng.uniform(0.2, 0.4, 3), rng.random(3)
    eye_spacing = rng.uniform(0.35, 0.9)
    ear_elevation = rng.uniform(0, 1.6)
    ear_taper = -0.9 * rng.random()
    has_socket, has_eye, has_cheek, has_ear, is_cupped = rng.random(5) < (0.4, 0.7, 0.3, 0.8, 0.7)
    for outward in (lateral, -lateral):
        direction = forward + eye_spacing * outward + 0.35 * up
        if has_socket:
            yield make_feature(direction, eye * [0.7, 1.4, 1.4])._replace(is_subtracted=True)
        if has_eye:
            ball = make_feature(direction, eye, part=7)
            yield ball._replace(
                center=ball.center - 0.5 * size * eye[0] * normalize_vectors(direction), fillet=0.2
            )
        if has_cheek:
            yield make_feature(forward + 0.6 * outward - 0.4 * up, cheek * [0.5, 1, 1])
        if has_ear:
            direction = normalize_vectors(outward + ear_elevation * up)
            half_size = size * ([0.3, 0.22, 0.1] + ear * [0.6, 0.3, 0.12])
            axes = np.column_stack([direction, np.cross(forward, direction), forward])
            flap = Solid(
                ELLIPSOID,
                _intersect_ray(head, direction) + 0.4 * half_size[0] * direction,
                axes,
                half_size,
                ear_taper,
                part=1,
            )
            yield flap
            if is_cupped:
                position = flap.center + 0.8 * half_size[2] * forward
                yield flap._replace(
                    center=position,
                    half_size=half_size * [0.7, 0.65, 1],
                    is_subtracted=True,
                    fillet=0.3,
                )
    if rng.random() < 0.25:
        yield _sample_solid(
            rng, _intersect_ray(head, up), up, size * rng.uniform(0.2, 1.1, 3)
        )._replace(part=8)


def _make_limb(
    rng: Generator, trunk: Solid, outward: Array, heading: Array, radius: float, part: int
) -> list[Solid]:
    """Return two capsules and a paw or hand, either free or in contact with `trunk`."""
    joints = [trunk.center + 0.85 * (_intersect_ray(trunk, outward) - trunk.center)]
    contact_sample = rng.random()
    for bend in (0.35, 0.7):
        direction = normalize_vectors(heading + rng.normal(0, bend, 3))
        joint = joints[-1] + rng.uniform(0.14, 0.42) * direction
        if contact_sample < 0.45:
            outward_normal = normalize_vectors(joint - trunk.center)
            joint = _intersect_ray(trunk, outward_normal) + 0.6 * radius * outward_normal
        joints.append(joint)
    radius_ratio = rng.uniform(0.65, 1)
    solids = [
        _make_capsule(start, end, radius * radius_ratio**k, radius_ratio - 1, part)
        for k, (start, end) in enumerate(pairwise(joints))
    ]
    wrist = radius * radius_ratio**2
    direction = normalize_vectors(joints[2] - joints[1] + 0.2 * rng.random() * Z)
    paw = _sample_solid(rng, joints[2], direction, wrist * rng.uniform(0.9, 1.8, 3))._replace(
        part=9
    )
    solids.append(paw)
    count, max_spread = rng.choice([0, 0, 3, 4, 5]), rng.uniform(0.3, 1.1)
    length = wrist * rng.uniform(1.6, 3.6)
    transverse = normalize_vectors(np.cross(direction, Z + 0.3 * outward))
    for spread in np.linspace(-max_spread, max_spread, count):
        tip = paw.center + length * normalize_vectors(
            direction + spread * transverse + rng.normal(0, 0.08, 3)
        )
        root = paw.center + 0.6 * wrist * spread * transverse
        solids.append(
            _make_capsule(root, tip, max(0.42 * wrist, 0.022), part=9)._replace(fillet=0.15)
        )
    return solids


def _make_tail(rng: Generator, start: Array, direction: Array, radius: float) -> Iterator[Solid]:
    curl, radius_ratio = rng.normal(0, 0.3, 3), rng.uniform(0.88, 1)
    for k in range(rng.integers(3, 11)):
        direction = normalize_vectors(direction + np.cross(curl, direction) + 0.1 * Y)
        end = start + 0.08 * direction
        yield _make_capsule(start, end, max(radius * radius_ratio**k, 0.02), part=10)._replace(
            fillet=0
        )
        start = end


def _make_folds(rng: Generator, parent: Solid) -> Iterator[Solid]:
    """Yield roughly parallel ridges and grooves on the surface of `parent`."""
    fold_axis, thickness = rng.normal(size=3), sample_log_uniform(rng, 0.02, 0.07)
    for _ in range(rng.integers(3, 12)):
        direction, bend = normalize_vectors(rng.normal(size=3)), rng.normal(0, 0.25, 3)
        radius, is_subtracted = thickness * rng.uniform(0.6, 1.4), rng.random() < 0.25
        points = []
        for k in range(rng.integers(3, 7)):
            points.append(_intersect_ray(parent, direction))
            direction = normalize_vectors(
                direction + 0.3 * normalize_vectors(np.cross(fold_axis + k * bend, direction))
            )
        for start, end in pairwise(points):
            yield _make_capsule(start, end, radius, part=parent.part)._replace(
                fillet=0.4, is_subtracted=is_subtracted
            )


def _make_attachment(rng: Generator, parent: Solid, min_size: float, max_size: float) -> Solid:
    """Return a knob, a plate or a dent on a solid."""
    direction, half_size = rng.normal(size=3), rng.uniform(min_size, max_size, 3)
    is_plate = rng.random() < 0.25
    axis = direction if is_plate else rng.normal(size=3)
    solid = _sample_solid(
        rng, _intersect_ray(parent, direction), axis, half_size * [0.35 if is_plate else 1, 1, 1]
    )
    is_subtracted = rng.random() < (0.3 if max_size < 0.1 else 0.1)
    return solid._replace(is_subtracted=is_subtracted, part=int(rng.integers(12)))


def _sample_solid(rng: Generator, center: Array, axis: Array, half_size: Array) -> Solid:
    solid_type = _choose_type(rng, [ELLIPSOID, BOX, CYLINDER], [0.68, 0.2, 0.12])
    taper, rounding = rng.uniform(-0.5, 0.5), min(rng.uniform(0.1, 1.4), 1)
    half_size = half_size if solid_type == ELLIPSOID else 0.85 * half_size
    return Solid(
        solid_type, center, _build_axes(axis), half_size, taper, rounding, rng.uniform(0.3, 1.4)
    )


def _make_capsule(
    start: Array, end: Array, radius: float, taper: float = 0, part: int = 0
) -> Solid:
    half_size = np.array([np.linalg.norm(end - start) / 2 + radius, radius, radius])
    return Solid(
        CAPSULE, (start + end) / 2, _build_axes(end - start), half_size, taper, 0, 0.7, part=part
    )


def _intersect_ray(solid: Solid, direction: Array) -> Array:
    """Return where a ray from the center of `solid` exits the ellipsoid of its size."""
    return solid.center + direction / np.linalg.norm(direction @ solid.axes / solid.half_size)


def _build_axes(first: Array) -> Array:
    """Return orthonormal axes (3, 3): the first along `first`, the second horizontal."""
    first = normalize_vectors(first + 1e-6 * Z)
    second = normalize_vectors(np.cross(Y, first))
    return np.column_stack([first, second, np.cross(first, second)])


def _mirror_solids(solids: list[Solid]) -> list[Solid]:
    return [s._replace(center=s.center * _MIRROR, axes=s.axes * _MIRROR[:, None]) for s in solids]


def _mirror_randomly(rng: Generator, solids: list[Solid]) -> list[Solid]:
    return solids + _mirror_solids(solids) if rng.random() < 0.6 else solids


def _choose_type(rng: Generator, types: list[SolidType], p: list[float] | None = None) -> SolidType:
    return SolidType(int(rng.choice(types, p=p)))
