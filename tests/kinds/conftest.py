import pytest

from tests.kinds.subjects import KINDS, Subject


@pytest.fixture(scope="session", params=KINDS)
def subject(request, private_home, tmp_path_factory):
    subject = Subject.trained(KINDS[request.param], tmp_path_factory.mktemp("kind"))
    with subject.running:
        yield subject
