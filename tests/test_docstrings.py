"""Every public name has a docstring, and the examples in them run."""

import doctest
import inspect

import numpy as np
import pytest
import truecov as tc

MODULES = tc, tc.linalg, tc.plot, tc.examples, tc.applications, tc.applications.attitude
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in MODULES
    for name in module.__all__
    if callable(getattr(module, name))
}


def test_all_is_documented():
    members = {
        f"{name}.{own}": member
        for name, kind in PUBLIC.items()
        if inspect.isclass(kind) and not issubclass(kind, BaseException)
        for own, member in inspect.getmembers(kind)
        if not own.startswith("_") and (callable(member) or hasattr(member, "__get__"))
    }
    assert [name for name, item in (PUBLIC | members).items() if not inspect.getdoc(item)] == []


@pytest.mark.parametrize("name", [name for name in PUBLIC if ">>>" in PUBLIC[name].__doc__])
def test_the_example(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = PUBLIC[name].__doc__, {"np": np, "tc": tc}
    example = doctest.DocTestParser().get_doctest(text, names, name, None, 0)
    assert doctest.DocTestRunner().run(example).failed == 0
