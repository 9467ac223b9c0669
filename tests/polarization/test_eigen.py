import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from rtpol._polarization.eigen import decompose

ROWS, COLUMNS = [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]


def assert_solved(matrices):
    values, vectors = decompose(matrices[:, ROWS, COLUMNS].T)
    size = np.abs(matrices).max() or 1.0
    np.testing.assert_allclose(values.T / size, np.linalg.eigvalsh(matrices / size)[:, ::-1], atol=1e-14, rtol=0)
    rebuilt = np.einsum("kn,kin,kjn->nij", values, vectors, vectors)
    np.testing.assert_allclose(rebuilt / size, matrices / size, atol=1e-14, rtol=0)
    assert np.abs(np.einsum("kin,lin->nkl", vectors, vectors) - np.eye(3)).max() < 1e-14
    assert (np.diff(values, axis=0) <= 0).all()


@pytest.mark.parametrize("scale", [1e-200, 1e-18, 1.0, 1e36, 1e200])
def test_matches_lapack_at_any_scale(scale):
    halves = np.random.default_rng(0).normal(size=(1000, 3, 3))
    assert_solved(scale * (halves + halves.transpose(0, 2, 1)))


@pytest.mark.parametrize("gap", [0, 1e-16, 1e-12, 1e-8, 1e-4])
def test_nearly_equal_eigenvalues(gap):
    turns = np.concatenate([Rotation.random(300, 1).as_matrix(), Rotation.create_group("O").as_matrix().round()])
    for values in ([1, 1 - gap, 0], [1, gap, 0], [1 + gap, 1, 1 - gap], [1 + gap, 1, 1], [1, 0.3 + gap, 0.3]):
        assert_solved(turns @ np.diag(values) @ turns.transpose(0, 2, 1))


@pytest.mark.parametrize("level", [0.0, 0.1, 1.0, 7e20])
def test_a_sphere_has_orthonormal_axes(level):
    assert_solved(level * np.eye(3)[None])
