import pytest

from tests.examples.copies import built


def _example(name):
    @pytest.fixture(scope="session", name=name)
    def fixture(tmp_path_factory):
        return built(name, tmp_path_factory.mktemp("example") / name)

    return fixture


rastrigin, ants, simpoplocal, flocking = map(_example, ("rastrigin", "ants", "simpoplocal", "flocking"))
