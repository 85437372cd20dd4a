import sys

import pytest


@pytest.fixture
def without_casadi(monkeypatch):
    monkeypatch.setitem(sys.modules, "casadi", None)
    monkeypatch.delitem(sys.modules, "truecov._linearization.tracing.graph", raising=False)


@pytest.fixture(params=["traced", "differenced"])
def is_traced(request):
    """Runs a test with CasADi and without it."""
    if request.param == "differenced":
        request.getfixturevalue("without_casadi")
    return request.param == "traced"
