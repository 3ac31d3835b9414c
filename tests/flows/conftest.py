import pytest

from tests.flows.services import Deployed


@pytest.fixture
def deployed(survey, prefect_server):
    made = Deployed(survey, prefect_server)
    yield made
    for deployment in (made.id, *made.forms.values()):
        made.api.call(f"/deployments/{deployment}", "DELETE")
