import pytest

from tests.report.gallery import STUDIES
from tests.report.pages import reported
from tests.studies import Folder


@pytest.fixture(scope="session")
def gallery(tmp_path_factory):
    """Gives a study of the gallery by its name, run and reported on once. Tests only read it."""
    made = {}

    def study(name):
        if name not in made:
            folder = Folder(tmp_path_factory.mktemp(name) / "study")
            STUDIES[name](folder)
            folder.run(status=int(name == "broken"))
            made[name] = folder, reported(folder.results)
        return made[name]

    return study
