"""Continuous dynamics in a scenario, against Van Loan's exponential of the whole system."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import truecov as tc
from numpy.testing import assert_allclose
from scipy.linalg import block_diag, expm

STORED = Path(__file__).parents[1] / "released/scenarios"
A = np.array([[0, 1], [-0.3, -0.5]])
BODY = 'H = [1, 0]\nR = 1\nP0 = 4\nstates = ["x", "v"]\n'
SPRING = f"[assumed]\nA = {A.tolist()}\nL = [0, 1]\nQc = 3\n{BODY}"
DISCRETE = f"[assumed]\nF = [[1, 1], [0, 1]]\nQ = 1\n{BODY}"
UNEVEN, EVEN = "times = [0, 0.5, 0.5, 3]\n", "dt = 0.5\nsteps = 4\n"
SOURCE = '[[{}.sources]]\nname = "s"\ndynamics = {{ v = 2 }}\n'


@pytest.fixture
def load(tmp_path):
    def written(text):
        (tmp_path / "s.toml").write_text(text)
        return tc.load(tmp_path / "s.toml")

    return written


def van_loan(A, density, dt):
    n = len(A)
    both = expm(np.block([[-A, density], [0 * A, A.T]]) * dt)
    return both[n:, n:].T, both[n:, n:].T @ both[:n, n:]


def assert_steps(model, A, density):
    lengths = np.diff(model.times)
    F, Q = (
        np.array(own) for own in zip(*(van_loan(A, density, dt) for dt in lengths), strict=True)
    )
    assert_allclose(np.broadcast_to(model.F, F.shape), F, atol=1e-11)
    added = model.G @ model.Q @ model.G.swapaxes(-1, -2)
    assert_allclose(np.broadcast_to(added, Q.shape), Q, atol=1e-10)


@pytest.mark.parametrize("grid", [UNEVEN, EVEN])
@pytest.mark.parametrize(
    ("truth", "true_A", "density"),
    [
        ("Qc = 5", A, [0, 5]),
        ("A = [[0, 1], [0, 0]]", np.eye(2, k=1), [0, 3]),
        ("L = [2, 0]", A, [12, 0]),
    ],
)
def test_the_truth_changes_one_matrix(load, grid, truth, true_A, density):
    scenario = load(f"{SPRING}{grid}[truth]\n{truth}")
    assert_steps(scenario.assumed, A, np.diag([0, 3]))
    assert_steps(scenario.truth, true_A, np.diag(density))


def test_either_model_may_be_the_continuous_one(load):
    truth = load(f"{DISCRETE}{EVEN}[truth]\nA = {A.tolist()}\nQc = [0, 3]").truth
    assert_steps(truth, A, np.diag([0, 3]))
    truth = load(f"{SPRING}{EVEN}[truth]\nF = [[1, 1], [0, 1]]\nG = [0, 1]\nQ = 2").truth
    assert (truth.F.tolist(), truth.Q.tolist()) == ([[1, 1], [0, 1]], [[2]])


def test_inputs_and_commands_are_held_over_a_step(load):
    text = f'[assumed]\nA = [[0, 1], [0, 0]]\n{BODY}times = [0, 2, 3]\ncommands = ["c"]\n'
    model = load(f"{text}B = [0, 3]\nu = [[0, -10], [1, 0]]").assumed
    assert_allclose(model.u, [[-20, -20], [1, 0]])
    assert_allclose(model.B[..., 0], [[6, 6], [1.5, 3]])


def test_matrices_from_files(load, tmp_path):
    scipy.io.savemat(tmp_path / "m.mat", {"A": np.dstack([A, 2 * A]), "L": [[0], [1]], "Qc": 3})
    files = "".join(f'{key} = {{ file = "m.mat", name = "{key}" }}\n' for key in ("A", "L", "Qc"))
    model = load(f"[assumed]\n{files}{BODY}times = [0, 1, 4]").assumed
    F, Q = van_loan(2 * A, np.diag([0, 3]), 3)
    assert_allclose([model.F[1], model.Q[1]], [F, Q], atol=1e-11)
    (tmp_path / "u.csv").write_text("1\n2\n")
    model = load(
        '[assumed]\nA = 0\nH = 1\nR = 1\nP0 = 1\ntimes = [0, 1, 4]\nu = { file = "u.csv" }'
    )
    assert_allclose(model.assumed.u, [[1], [6]])


@pytest.mark.parametrize("grid", [UNEVEN, EVEN])
@pytest.mark.parametrize(
    ("source", "own_A", "density"),
    [
        ('kind = "Bias"\nsigma = 3', [[0]], [0]),
        ('kind = "RandomWalk"\nrate = 3', [[0]], [9]),
        ('kind = "GaussMarkov"\nsigma = 3\ntau = 2', [[-0.5]], [9]),
        ('kind = "GaussMarkov"\nsigma = 3\ntau = inf', [[0]], [0]),
        (f'kind = "Oscillation"\nsigma = 3\nperiod = {np.pi}', [[0, 1], [-4, 0]], [0, 0]),
        (
            f'kind = "Oscillation"\nsigma = 3\nperiod = {np.pi}\ndamping = 0.25',
            [[0, 1], [-4, -1]],
            [0, 72],
        ),
    ],
)
def test_a_source_drives_the_derivative(load, grid, source, own_A, density):
    truth = load(SPRING + grid + SOURCE.format("truth") + source).truth
    whole = block_diag(A, own_A)
    whole[1, 2] = 2
    assert_steps(truth, whole, np.diag([0, 3, *density]))
    assert_steps(truth.replace(times=[1, 2, 4]), whole, np.diag([0, 3, *density]))
    assert_steps(truth.drop("s"), A, np.diag([0, 3]))
    assert truth.F.ndim == (2 if grid == EVEN else 3)


def test_a_flicker_drives_as_its_parts_do(load):
    source = 'kind = "Flicker"\ninstability = 1\nband = [4, 40]'
    truth = load(SPRING + EVEN + SOURCE.format("truth") + source).truth
    to_states = np.eye(5)
    to_states[2, 2:] = 1
    to_parts = np.linalg.inv(to_states)
    variances, rates = (to_parts @ truth.P0 @ to_parts.T).diagonal()[2:], 1 / np.geomspace(1, 40, 3)
    parts = block_diag(A, -np.diag(rates))
    parts[1, 2:] = 2
    density = to_states @ np.diag([0, 3, *(2 * variances * rates)]) @ to_states.T
    assert_steps(truth, to_states @ parts @ to_parts, density)


def test_sources_without_states_are_held(load):
    text = f"[assumed]\nA = [[0, 1], [0, 0]]\n{BODY}dt = 3\nsteps = 2\n{SOURCE.format('truth')}"
    assert_allclose(load(text + 'kind = "Offset"\nvalue = 5').truth.u, [45, 30])
    assert_allclose(load(text + 'kind = "WhiteNoise"\nsigma = 1').truth.G[:, -1], [9, 6])
    assert not load(text + 'kind = "GaussMarkov"\nsigma = 1\ntau = 0').truth.F[:2, 2].any()


def test_a_source_can_be_changed_analysed_and_reported(load, tmp_path):
    source = 'kind = "GaussMarkov"\nsigma = 3\ntau = 7\n[[truth.sources]]\nname = "s"\nsigma = 1'
    assumed, truth = load(SPRING + UNEVEN + SOURCE.format("assumed") + source)
    whole = block_diag(A, -0.5)
    whole[1, 2] = 2
    assert_steps(assumed.replace_source("s", tau=2), whole, np.diag([0, 3, 9]))
    result = tc.analyze(assumed, truth, budget=True)
    assert tc.validate(result, tc.monte_carlo(assumed, truth, trials=20_000, seed=1)).passed
    result.report(tmp_path / "r.html")
    assert "its influence on" not in (tmp_path / "r.html").read_text("utf-8")


def test_the_stored_scenario_has_dates_and_named_noises():
    assumed, truth = tc.load(STORED / "continuous.toml")
    assert (assumed.times.tolist(), truth.time_unit) == ([0, 0.5, 2], "min")
    line = "process noise: gusts in position + process noise: gusts in velocity"
    assert line in tc.analyze(assumed, truth, budget="channels").filtered.budget


@pytest.mark.parametrize("grid", ["", 'times = "data"\n'])
def test_times_from_the_data(load, grid):
    source = SOURCE.format("assumed") + 'kind = "RandomWalk"\nrate = 3'
    scenario = load(f'{SPRING}{grid}time_unit = "min"\n{source}')
    model = pickle.loads(pickle.dumps(scenario)).assumed
    assert (model.states, model.time_unit, model.dt) == (("x", "v", "s"), "min", None)
    assert not hasattr(model, "F")
    for call in (
        lambda: tc.analyze(model.replace(steps=3)),
        lambda: tc.monte_carlo(model, trials=2),
        lambda: tc.estimate(model, [1, 2]),
        lambda: tc.Filter(model),
        lambda: tc.steady_state(model),
        model.simulate,
    ):
        with pytest.raises(tc.ModelError, match="dt or times"):
            call()
    whole = block_diag(A, 0)
    whole[1, 2] = 2
    for timed in (
        model.replace(times=np.array([0, 30, 200], "timedelta64[s]")),
        model.replace(dt=0.1, steps=3),
    ):
        assert not timed._takes_times
        assert_steps(timed, whole, np.diag([0, 3, 9]))
    assert tc.analyze(model.replace(times=[5])).times.tolist() == [5]


def test_doubtful_steps_warn_once(load):
    with pytest.warns(tc.ModelWarning, match="A and Qc") as given:
        load(f"{DISCRETE}{UNEVEN}[truth]\nQ = 2")
    assert len(given) == 1
    with pytest.warns(tc.ModelWarning, match="no dt or times"):
        load(f"{SPRING}steps = 3")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{SPRING}F = 1", "F is discrete, but A is continuous"),
        (f"{DISCRETE}Qc = 1", "F is discrete, but Qc is continuous"),
        (f"[assumed]\nQc = 1\n{BODY}", "A is required"),
        (f"[assumed]\n{BODY}", "F is required"),
        (f"[assumed]\nA = [[0, 1]]\n{BODY}", "A has shape"),
        (f"[assumed]\nA = nan\n{BODY}", "A .*nan"),
        (SPRING.replace("Qc = 3", ""), "L is given without Qc"),
        (SPRING.replace("Qc = 3", "Qc = -3"), "Qc"),
        (SPRING.replace("Qc = 3", "Qc = [1, 2]"), "Qc has shape"),
        (f"{SPRING}{EVEN}u = [[0, 1], [0, 1]]", "u has 2 entries over time"),
        (f"{SPRING}S = [1, 0]", "must be 0 beside A"),
        (f"{SPRING}B = [0, 1]\nu = 9.8", "B does not multiply u"),
        (f'{SPRING}noises = ["a", "b"]', "1 columns in L"),
        (f'{SPRING}times = "date"', 'a file or "data"'),
        (f'{SPRING}times = "data"\ndt = 1', "either dt or times"),
        (f'{SPRING}{EVEN}[truth]\ntimes = "data"', r"belongs in \[assumed\]"),
        (f"{SPRING}[truth]\nQ = 1", "needs its own F; or change only A, Qc, L"),
        (f"{DISCRETE}[truth]\nA = {A.tolist()}", "needs its own Qc"),
        (
            f"{DISCRETE}{SOURCE.format('assumed')}kind = 'Bias'\nsigma = 1\n"
            f"[truth]\nA = {A.tolist()}\nQc = 1",
            "needs its own dynamics",
        ),
        (
            f"{SPRING}{SOURCE.format('assumed')}kind = 'Bias'\nsigma = 1\n"
            "[[truth.sources]]\nname = 't'\nkind = 'Bias'\nsigma = 1\ndynamics = { s = 1 }",
            "drives 's', which is no state of A",
        ),
    ],
)
def test_what_is_ambiguous_is_refused(load, text, message):
    with pytest.raises(tc.ModelError, match=message):
        load(text)


@pytest.mark.filterwarnings("ignore:.*not the names of the states.*put in that order")
@pytest.mark.parametrize("is_named", [True, False])
def test_labels_in_files_are_matched(load, tmp_path, is_named):
    files = {
        "A": ",x,v\nx,0,1\nv,-0.3,-0.5\n",
        "turned": ",v,x\nv,-0.5,-0.3\nx,1,0\n",
        "Qc": ",v,x\nv,3,0\nx,0,0\n",
        "P0": ",v,x\nv,9,0\nx,0,1\n",
    }
    for name, text in files.items():
        (tmp_path / f"{name}.csv").write_text(text)
    text = f'[assumed]\nH = [1, 0]\nR = 1\n{UNEVEN}Qc = {{ file = "Qc.csv" }}\n'
    text += (
        'states = ["x", "v"]\nA = { file = "turned.csv" }' if is_named else 'A = { file = "A.csv" }'
    )
    text += '\nP0 = { file = "P0.csv" }\n[truth]\nA = { file = "turned.csv" }'
    for model in load(text):
        assert_steps(model, A, np.diag([0, 3]))
        assert model.P0.diagonal().tolist() == [1, 9]
