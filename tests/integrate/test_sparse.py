"""Large stiff systems. A wrong Jacobian or solve shows in the work, since it only steers an iteration."""

import numpy as np
import pytest
import scipy.integrate
import scipy.linalg
import scipy.sparse
from numpy.testing import assert_allclose

import vareq
from vareq._precision import roundoff
from vareq.integrate._structure import Structure


def laplacian(edges, n):
    rows, columns = np.transpose(edges)
    links = scipy.sparse.coo_array((np.ones(rows.size), (rows, columns)), (n, n))
    links = (links + links.T).tocsr()
    return links - scipy.sparse.diags_array(links.sum(axis=1))


def line(n):
    return laplacian([(i, i + 1) for i in range(n - 1)], n)


def shuffled(matrix):
    order = np.random.default_rng(1).permutation(matrix.shape[0])
    return matrix.tocsr()[order][:, order]


def with_rotation(matrix):
    """Each pair of neighbours turns far faster than it decays, so rows have to be exchanged."""
    n = matrix.shape[0]
    turn = scipy.sparse.diags_array(30.0 * (np.arange(n - 1) % 2 == 0), offsets=1)
    return matrix + turn - turn.T


MATRICES = {
    "line": line(300),
    "shuffled": shuffled(line(300)),
    "ring": laplacian([(i, (i + 1) % 300) for i in range(300)], 300),
    "one-sided": scipy.sparse.diags_array([-1.0, 0.7, 0.3], offsets=[0, -1, -3], shape=(60, 60)),
    "star": laplacian([(0, i) for i in range(1, 300)], 300),
    "tree": shuffled(laplacian([(i, (i - 1) // 2) for i in range(1, 500)], 500)),
    "grid": scipy.sparse.kronsum(line(18), line(18)),
    "turning": with_rotation(line(100)) - 20 * scipy.sparse.eye_array(100),
}


def follower(matrix):
    """Its solution is cos(t)·shape, to which all else is drawn quickly."""
    n = matrix.shape[0]
    stiff, shape = (1e6 * matrix - 1e3 * scipy.sparse.eye_array(n)).tocsr(), 1 + np.sin(np.arange(n))
    return stiff, shape, lambda t, y: stiff @ (y - np.cos(t) * shape) - np.sin(t) * shape


@pytest.mark.parametrize("kind", MATRICES)
@pytest.mark.parametrize("told", ["jac_sparsity", "jac", "function"])
def test_patterns(kind, told):
    stiff, shape, f = follower(MATRICES[kind])
    options = {"jac": lambda t, y: stiff} if told == "function" else {told: stiff}
    result = vareq.solve_ivp(f, (0, 3), shape, [1, 3], rtol=1e-7, atol=1e-7, **options)
    assert_allclose(result.y, np.outer(shape, np.cos([1, 3])), atol=1e-7)
    colours = 300 if (kind, told) == ("star", "jac_sparsity") else 20
    assert result.nfev < 1500 + 2 * colours * result.njev
    assert result.njev < 30


@pytest.mark.parametrize("kind", MATRICES)
def test_colours_share_no_row_and_are_few(kind):
    matrix = MATRICES[kind].tocoo()
    structure = Structure(matrix.shape[0], matrix.row.astype(int), matrix.col.astype(int))
    colours = structure._arrays[2]
    assert len(set(zip(matrix.row, colours[matrix.col], strict=True))) == matrix.nnz
    assert colours.max() <= 2 * np.bincount(matrix.row).max()
    assert structure.needs_sparse_lu == (kind in ("star", "tree"))


def brusselator(t, y):
    u, v = np.r_[1, y[::2], 1], np.r_[3, y[1::2], 3]
    diffusion, reaction = (y.size / 2 + 1) ** 2 / 50, u[1:-1] ** 2 * v[1:-1]
    slopes = 1 + reaction - 4 * u[1:-1] + diffusion * np.diff(u, 2), 3 * u[1:-1] - reaction + diffusion * np.diff(v, 2)
    return np.column_stack(slopes).ravel()


def packed_jacobian(t, y):
    u, v, diffusion = y[::2], y[1::2], (y.size / 2 + 1) ** 2 / 50
    packed = np.zeros((5, y.size))
    packed[[0, 4]] = diffusion
    packed[1, 1::2], packed[3, ::2] = u**2, 3 - 2 * u * v
    packed[2, ::2], packed[2, 1::2] = 2 * u * v - 4 - 2 * diffusion, -(u**2) - 2 * diffusion
    return packed


@pytest.fixture(scope="module")
def brusselator_ends():
    y0 = np.column_stack([1 + np.sin(2 * np.pi * np.arange(1, 501) / 501), np.full(500, 3.0)]).ravel()
    options = {"rtol": 1e-10, "atol": 1e-10, "lband": 2, "uband": 2, "t_eval": [10]}
    return y0, scipy.integrate.solve_ivp(brusselator, (0, 10), y0, "LSODA", **options).y[:, 0]


@pytest.mark.parametrize(
    "options",
    [
        {"jac_sparsity": scipy.sparse.diags_array([1.0] * 5, offsets=range(-2, 3), shape=(1000, 1000)).toarray()},
        {"lband": 2, "uband": 2},
        {"lband": 2, "uband": 2, "jac": packed_jacobian},
        {"lband": 2, "uband": 2, "jac": lambda t, y: np.vstack([packed_jacobian(t, y), np.zeros((2, y.size))])},
    ],
)
@pytest.mark.parametrize("solve", [vareq.solve_ivp, scipy.integrate.solve_ivp])
def test_brusselator(brusselator_ends, solve, options):
    y0, expected = brusselator_ends
    result = solve(brusselator, (0, 10), y0, method=vareq.DDEABM, rtol=1e-5, atol=1e-5, **options)
    assert_allclose(result.y[:, -1], expected, atol=1e-6)
    assert result.nfev < 1100


@pytest.mark.parametrize("n", [8, 2000])
def test_packed_jacobian_of_unequal_sides(n):
    stiff, shape, f = follower(scipy.sparse.diags_array([0.2, -1.0, 0.5, 0.3], offsets=[1, 0, -1, -2], shape=(n, n)))
    packed = np.array([np.roll(np.pad(stiff.diagonal(k), (0, abs(k))), max(k, 0)) for k in (1, 0, -1, -2)])
    result = vareq.solve_ivp(f, (0, 3), shape, [3], rtol=1e-7, atol=1e-7, jac=packed, lband=2, uband=1)
    assert_allclose(result.y[:, 0], shape * np.cos(3), atol=1e-7)
    assert result.nfev < 1000


@pytest.mark.filterwarnings("ignore:the matrix subclass")
@pytest.mark.parametrize("form", [np.array, np.matrix, scipy.sparse.lil_matrix, scipy.sparse.dok_array])
def test_forms_of_a_matrix(form):
    stiff, shape, f = follower(line(40))
    for option in ("jac", "jac_sparsity"):
        result = vareq.solve_ivp(f, (0, 3), shape, [3], rtol=1e-7, atol=1e-7, **{option: form(stiff.toarray())})
        assert_allclose(result.y[:, 0], shape * np.cos(3), atol=1e-7)
        assert result.nfev < 1000


def test_complex():
    stiff, shape, f = follower((1 + 0.5j) * line(100))
    for options in ({"jac": stiff}, {"lband": 1, "uband": 1}):
        result = vareq.solve_ivp(f, (0, 3), shape + 0j, [3], rtol=1e-7, atol=1e-7, **options)
        assert_allclose(result.y[:, 0], shape * np.cos(3), atol=1e-7)
        assert result.nfev < 1000


def test_a_sparse_jacobian_that_gains_entries():
    (early, shape, _), (late, _, _) = follower(line(300)), follower(MATRICES["star"])

    def jacobian(t, y):
        return early + max(t - 1, 0) ** 4 * late if t > 1 else early

    def f(t, y):
        return jacobian(t, y) @ (y - np.cos(t) * shape) - np.sin(t) * shape

    result = vareq.solve_ivp(f, (0, 3), shape, [3], rtol=1e-6, atol=1e-6, jac=jacobian)
    assert_allclose(result.y[:, 0], shape * np.cos(3), atol=1e-6)
    assert result.nfev < 3000


def test_a_pattern_that_lacks_entries_costs_work_but_not_accuracy():
    _, shape, f = follower(line(40) / 1000)
    result = vareq.solve_ivp(f, (0, 1), shape, [1], rtol=1e-7, atol=1e-7, jac_sparsity=np.eye(40))
    assert_allclose(result.y[:, 0], shape * np.cos(1), atol=1e-6)


@pytest.mark.parametrize("options", [{"jac_sparsity": np.eye(3)}, {"lband": -1}, {"uband": 1.5}, {"lband": "2"}])
def test_a_structure_that_cannot_be_used_is_warned_of(options):
    with pytest.warns(UserWarning, match="no effect, since"):
        assert vareq.solve_ivp(lambda t, y: -y, (0, 1), [1.0, 1.0], **options).success


def test_dense_factors_that_would_be_too_large_are_not_made():
    n = 1600
    result = vareq.solve_ivp(lambda t, y: -1e6 * y, (0, 1), np.ones(n), [1], lband=n, uband=n, max_steps=500)
    assert (result.njev, "budget" in result.message) == (0, True)


def as_text(matrix, source):
    matrix = matrix.tocsr()
    rows = np.split(np.column_stack([matrix.data, matrix.indices]), matrix.indptr[1:-1])
    sums = [" + ".join(f"({value})*x{int(j)}" for value, j in row) for row in rows]
    return vareq.Model.from_equations({f"x{i}": f"D*({text}) + {source(i)}" for i, text in enumerate(sums)}, ["D", "k"])


@pytest.mark.parametrize("kind", ["line", "shuffled", "star"])
def test_text_with_partials(kind):
    """Symmetric, so its modes give the closed form."""
    matrix, (D, k, t) = MATRICES[kind], (1e4, 0.3, 2.0)
    model, x0 = as_text(matrix, lambda i: f"-k*x{i}"), np.cos(np.arange(300) / 50)
    path = vareq.propagate(model, x0, [t], [D, k], stm=False, rtol=1e-8, atol=1e-8)
    rates, modes = scipy.linalg.eigh(matrix.toarray())
    ends = np.exp((D * rates - k) * t) * (modes.T @ x0)
    assert_allclose(path.state[0], modes @ ends, atol=1e-8)
    assert_allclose(path.sensitivity[0], modes @ np.column_stack([rates * t * ends, -t * ends]), atol=1e-8)
    assert path.nfev < 2500


@pytest.mark.parametrize("kind", ["shuffled", "star"])
def test_steady_state_of_a_large_model(kind):
    model, x0 = as_text(MATRICES[kind], lambda i: "0*k"), np.arange(300) / 300
    assert_allclose(
        vareq.propagate(model, x0, [np.inf], [1, 1], stm=False, max_steps=20_000).state[0], x0.mean(), rtol=1e-10
    )


def test_sparse_lu_in_higher_precision(wide):
    stiff, n = 1e6, 210
    equations = {f"x{i}": f"{stiff}*(x0 - x{i}) - x{i}" for i in range(1, n)}
    model = vareq.Model.from_equations({"x0": "-(" + " + ".join(equations) + f")/{n - 1}"} | equations)
    tolerance = roundoff(wide) ** 0.85
    path = vareq.propagate(model, np.ones(n).astype(wide), [0.1], stm=False, rtol=tolerance, atol=tolerance)
    assert model._switching.program.tape.structure.needs_sparse_lu
    assert np.abs(path.state[0] - np.exp(-path.times[0])).max() < 10 * tolerance
    assert path.nfev < 2500
