import orbit
import pages
import pytest
import truecov as tc


@pytest.fixture
def page(tmp_path, monkeypatch):
    return lambda result, *runs, **keywords: pages.Page(
        result, tmp_path, monkeypatch, *runs, **keywords
    )


@pytest.fixture(scope="session")
def determination():
    """The orbit problem at coarse steps."""
    return tc.analyze(*orbit.orbit(dt=180), budget=True)
