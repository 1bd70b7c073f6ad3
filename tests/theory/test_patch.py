from functools import cache
from itertools import product

import mpmath
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import shadeflow as sf

EXAMPLE_PATCH = sf.Patch(slant=0.6, tilt=1.1, k1=1.3, k2=-0.4, phi=0.7, f=0.5, g=-0.8, h=0.3, i=0.9)
NAMES = ("slant", "tilt", "k1", "k2", "phi", "f", "g", "h", "i")

# Hundredths reach exact zeros and ties, and avoid the values between "zero" and "not zero".
terms = st.integers(-200, 200).map(lambda n: n / 100)
patches = st.builds(sf.Patch, st.integers(0, 75).map(np.radians), *[terms] * 8)


def sample_patches(shape, seed=0):
    rng = np.random.default_rng(seed)
    return sf.Patch(rng.uniform(0, 1.3, shape), *rng.normal(size=(8, *shape)))


def compute_high_precision_normal(patch, x, y):
    """Solve for the surface point that projects to (x, y), and cross its two tangents."""
    slant, tilt, k1, k2, phi, f, g, h, i = (mpmath.mpf(float(getattr(patch, n))) for n in NAMES)
    cos, sin = mpmath.cos, mpmath.sin
    n = np.array([sin(slant) * cos(tilt), sin(slant) * sin(tilt), cos(slant)])
    u1 = np.array([cos(slant) * cos(tilt), cos(slant) * sin(tilt), -sin(slant)])
    u2 = np.array([-sin(tilt), cos(tilt), 0])
    e1, e2 = u1 * cos(phi) + u2 * sin(phi), u2 * cos(phi) - u1 * sin(phi)
    s = t = 0
    for _ in range(4):
        q = (k1 * s**2 + k2 * t**2) / 2
        q += (f * s**3 + 3 * g * s**2 * t + 3 * h * s * t**2 + i * t**3) / 6
        a = e1 - n * (k1 * s + (f * s**2 + 2 * g * s * t + h * t**2) / 2)
        b = e2 - n * (k2 * t + (g * s**2 + 2 * h * s * t + i * t**2) / 2)
        dx, dy, _ = np.array([x, y, 0]) - (e1 * s + e2 * t - n * q)
        det = a[0] * b[1] - a[1] * b[0]
        s, t = s + (dx * b[1] - dy * b[0]) / det, t + (a[0] * dy - a[1] * dx) / det
    normal = np.cross(a, b)
    return normal / mpmath.sqrt(normal @ normal)


@mpmath.workdps(60)
def compute_finite_differences(patch):
    step = mpmath.mpf(10) ** -12
    normal = cache(lambda x, y: compute_high_precision_normal(patch, x * step, y * step))

    def differentiate(axes, x=0, y=0):
        if not axes:
            return normal(x, y)
        dx, dy = 1 - axes[0], axes[0]
        return (
            differentiate(axes[1:], x + dx, y + dy) - differentiate(axes[1:], x - dx, y - dy)
        ) / (2 * step)

    return [
        np.array(
            [differentiate(axes) for axes in product((0, 1), repeat=order)], dtype=float
        ).T.reshape(3, *[2] * order)
        for order in range(4)
    ]


@given(patches)
@example(EXAMPLE_PATCH.replace(slant=np.radians(75)))
def test_derivatives_match_finite_differences(patch):
    normal, dn, d2n, d3n = compute_finite_differences(patch)
    assert_allclose(patch.normal(), normal, rtol=0, atol=1e-15)
    assert_allclose(patch.dn(), dn, rtol=0, atol=1e-12)
    assert_allclose(patch.d2n(), d2n, rtol=0, atol=1e-11)
    assert_allclose(patch.d3n(), d3n, rtol=0, atol=1e-9)


@given(patches)
def test_factors_multiply_to_the_derivatives(patch):
    u, w, k, sigma, v = patch.dn_factors()
    assert_allclose(u @ w @ k @ w.T @ sigma @ v.T, patch.dn(), atol=1e-12)
    r, a, m = patch.d2n_factors()
    assert_allclose(r @ a @ np.kron(m, m), sf.unfold(patch.d2n()), atol=1e-11)
    assert_allclose(r.T @ r, np.eye(3), atol=1e-15)
    assert np.linalg.det(r) == pytest.approx(1)


@given(patches)
def test_determinants_match_lapack(patch):
    assert patch.dn_det() == pytest.approx(np.linalg.svdvals(patch.dn()).prod(), abs=1e-12)
    for formula in ("exact", "printed"):
        b = patch.d2n_unfolded(formula) @ sf.elimination_matrix()
        sign = 1 if formula == "exact" else -1
        assert patch.d2n_det(formula) == pytest.approx(sign * np.linalg.det(b), abs=1e-9)


def test_determinant_needs_the_slant_terms():
    special_cases = [
        EXAMPLE_PATCH.replace(slant=0),
        EXAMPLE_PATCH.replace(k2=1.3),
        EXAMPLE_PATCH.replace(k2=0),
    ]
    assert all(patch.d2n_det() == patch.d2n_det("printed") for patch in special_cases)
    assert EXAMPLE_PATCH.d2n_det() == pytest.approx(2.031705887)
    assert EXAMPLE_PATCH.d2n_det() != pytest.approx(EXAMPLE_PATCH.d2n_det("printed"), rel=0.01)


@given(patches)
@example(sf.Patch(slant=0.5))
@example(EXAMPLE_PATCH.replace(k2=0))
@example(EXAMPLE_PATCH.replace(f=0, g=0, h=0, i=0))
def test_pseudo_inverses_are_moore_penrose(patch):
    pairs = [(patch.dn(), patch.dn_pinv())]
    pairs += [(patch.d2n_unfolded(name), patch.d2n_pinv(name)) for name in ("exact", "printed")]
    for matrix, inverse in pairs:
        expected = np.linalg.pinv(matrix, rtol=1e-13)
        assert_allclose(inverse, expected, atol=1e-7 * np.abs(expected).max())


def test_printed_a_pinv_inverts_the_printed_a():
    patch = sample_patches((20,))
    assert_allclose(patch.printed_a_pinv(), np.linalg.pinv(patch.a_matrix("printed")), rtol=1e-8)
    with pytest.raises(ValueError, match="patch has m = 0"):
        sf.Patch(k1=1, k2=2).printed_a_pinv()


def test_only_exact_formula_preserves_unit_length():
    patch = EXAMPLE_PATCH.replace(slant=0)
    expected = -patch.dn().T @ patch.dn()
    assert_allclose(np.tensordot(patch.normal(), patch.d2n(), 1), expected)
    assert_allclose(np.tensordot(patch.normal(), patch.d2n("printed"), 1), -expected)


def test_view_curvatures_are_extreme_rotation_rates():
    angles = np.linspace(0, np.pi, 20_001)
    steps = np.array([np.cos(angles), np.sin(angles)])
    rotation_rates = np.linalg.norm(EXAMPLE_PATCH.dn() @ steps, axis=0)
    values, directions = EXAMPLE_PATCH.view_curvatures()
    assert_allclose(values, [rotation_rates.max(), rotation_rates.min()], rtol=1e-6)
    assert abs(directions[:, 0] @ steps[:, rotation_rates.argmax()]) == pytest.approx(1)


METHODS = [
    *("normal", "frame", "dn", "dn_det", "dn_rank", "dn_pinv", "d3n", "bending"),
    *("d2n", "d2n_unfolded", "d2n_det", "d2n_rank", "d2n_pinv"),
]


@pytest.mark.parametrize("method", METHODS)
def test_batched_methods_match_scalar_methods(method):
    grid = EXAMPLE_PATCH.replace(
        slant=[[0.0], [0.9]], k1=[1, 0, 2], k2=[0.5, 0, 0], g=0, h=[0.3, 0, 0]
    )
    batched = getattr(grid, method)()
    for index in np.ndindex(2, 3):
        assert_allclose(batched[index], getattr(grid[index], method)(), atol=1e-12)
    assert getattr(grid[:0], method)().shape == (0, *batched.shape[1:])


def test_patch_copies_its_arguments():
    slants = np.array([0.1, 0.2])
    patch = sf.Patch(slant=slants)
    slants[0] = 2
    assert patch.slant[0] == 0.1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"slant": np.pi / 2}, "slant is 1.5708 radians"),
        ({"slant": [0, 45]}, r"slant at index \(1,\) is 45 radians.*from_degrees"),
        ({"slant": -0.1}, "slant"),
        ({"tilt": 90}, "tilt is 90 radians.*from_degrees"),
        ({"phi": [1, -22.5]}, r"phi at index \(1,\) is -22.5 radians.*from_degrees"),
        ({"k2": [1, np.nan]}, "k2 holds NaN"),
        ({"tilt": np.inf}, "tilt"),
        ({"f": None}, "f is not an array of real numbers"),
        ({"phi": "steep"}, "phi is not an array of real numbers"),
        ({"g": 1j}, "g is not"),
        ({"h": [[1], [1, 2]]}, "h is not"),
        ({"i": np.ma.array([1, 2], mask=[0, 1])}, "i holds"),
        ({"k1": [1, 2], "k2": [1, 2, 3]}, r"k1 \(2,\), k2 \(3,\)"),
    ],
)
def test_invalid_parameter_is_named_in_error(arguments, message):
    with pytest.raises(ValueError, match=message):
        sf.Patch(**arguments)


def test_slant_in_degrees_and_formula_are_validated():
    with pytest.raises(ValueError, match="slant"):
        sf.Patch.from_degrees(slant_deg=90)
    with pytest.raises(ValueError, match=r"formula .*'paper'"):
        EXAMPLE_PATCH.d2n("paper")


def test_azimuths_accept_a_full_rotation_and_any_value_in_degrees():
    assert_allclose(
        sf.Patch(0.5, np.float32(2 * np.pi)).normal(), sf.Patch(0.5).normal(), atol=1e-6
    )
    assert_allclose(sf.Patch.from_degrees(30, 450).normal(), [0, 0.5, 0.75**0.5], atol=1e-15)


def test_length_and_truth_value():
    assert len(sf.Patch(k1=np.ones((3, 2)))) == 3
    assert sf.Patch()
    with pytest.raises(TypeError, match="scalar Patch has no length"):
        len(sf.Patch())


def test_to_frame_round_trips():
    patches = sf.Patch(slant=[[0.1], [0.2]], k1=[1, 2, 3], i=-4)
    table = patches.to_frame()
    assert table.loc[(1, 2)].to_dict() == vars(sf.Patch(slant=0.2, k1=3, i=-4))
    assert np.array_equal(sf.Patch(**table).d2n(), patches.d2n().reshape(6, 3, 2, 2))
    assert sf.Patch(k2=5).to_frame()["k2"].tolist() == [5]


@given(patches, st.sampled_from([1e-13, 1e-3, 0.3]), st.sampled_from([1e-150, 1, 1e150]))
def test_d2n_rank_matches_singular_values(patch, tolerance, scale):
    patch = patch.replace(**{name: scale * getattr(patch, name) for name in "fghi"})
    expected = np.linalg.matrix_rank(patch.a_matrix(), rtol=tolerance)
    assert patch.d2n_rank(tolerance=tolerance) == expected
