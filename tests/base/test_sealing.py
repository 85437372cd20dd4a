"""No public attribute leads to memory that the core reads and a user could change."""

import copy
import pickle

import numpy as np
import pytest
import truecov as tc

ARRAYS = "F", "G", "Q", "S", "u", "H", "R", "d", "x0", "P0", "available", "times"
COPIES = [
    lambda item: item,
    copy.copy,
    copy.deepcopy,
    *(lambda item, p=p: pickle.loads(pickle.dumps(item, p)) for p in (2, 4, 5)),
]


def assert_sealed(array):
    while isinstance(array, np.ndarray):
        with pytest.raises(ValueError, match="WRITEABLE"):
            array.setflags(write=True)
        with pytest.raises(ValueError, match="resize"):
            array.resize(array.size + 1000, refcheck=False)
        array = array.base
    assert [name for name in dir(array) if not name.startswith("_")] == []


def models():
    given = {"F": np.eye(2), "H": np.eye(2), "R": np.eye(2), "P0": np.eye(2)}
    plain = tc.Model(**given, available=np.ones((3, 2), bool), times=[0, 1, 3])
    tabled = plain.replace(F=lambda k: np.eye(2), u=lambda k: [k, 0], available=lambda k: [1, 0])
    grown = plain.add(tc.GaussMarkov("g", 1, 2, dynamics=[0, 1]), tc.WhiteNoise("w", 1))
    return plain, tabled, grown, grown.drop("x0"), grown.replace(P0=np.eye(3))


@pytest.mark.parametrize("copied", COPIES)
def test_the_arrays_of_models_and_gains(copied):
    for model in map(copied, models()):
        for name in ARRAYS:
            assert_sealed(getattr(model, name))
            assert_sealed(getattr(model, name)[1:])
    assert_sealed(copied(tc.FixedGain(np.eye(2))).K)
    tabled = tc.FixedGain(lambda k: np.eye(2))
    tc.analyze(models()[0], gain=tabled)
    assert_sealed(copied(tabled).K.table(2))


def test_an_array_that_is_copied_beside_its_model_is_not_the_model_s():
    model = models()[0]
    model, F = copy.deepcopy((model, model.F))
    F[0, 0] = 7
    model.F.shape = (4,)
    assert model.F.tolist() == [[1, 0], [0, 1]]


def test_buffers_that_were_given_to_pickle_stay_the_giver_s():
    buffers = []
    pickled = pickle.dumps(models()[0], 5, buffer_callback=buffers.append)
    buffers = [bytearray(buffer) for buffer in buffers]
    model = pickle.loads(pickled, buffers=buffers)
    for buffer in buffers:
        buffer[:] = bytes(len(buffer))
    assert model.F.tolist() == [[1, 0], [0, 1]]


def test_a_stack_is_held_once_and_outlives_its_model():
    model = tc.Model(F=np.full((999, 1, 1), 0.5), H=1, R=1, P0=1, steps=1000)
    F = model.F
    assert np.shares_memory(F, model.replace(R=2).F)
    assert np.shares_memory(F, model._arguments["F"])
    del model
    assert (F == 0.5).all()
