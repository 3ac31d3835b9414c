"""The addresses that the pages link to, and their templates."""

import json
import secrets
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from urllib.parse import quote, unquote, urlencode
from uuid import UUID

from jinja2 import Environment, PackageLoader, StrictUndefined
from starlette.requests import Request
from starlette.responses import RedirectResponse, Response

from occasio.tasks.outputs.text import amount, decimals, share

_PERSON = "occasio-person"
POLICY = "default-src 'none'; style-src 'unsafe-inline'; base-uri 'none'; form-action 'self'"
"""What a page may load or send, as a Content-Security-Policy."""


@dataclass(frozen=True)
class Site:
    base: str
    """What comes before every address: nothing, or such as "/prefect"."""
    show_units: bool

    @property
    def ui(self) -> str:
        return f"{self.base}/v2"

    @property
    def surveys(self) -> str:
        return f"{self.base}/surveys"

    @property
    def sign_in(self) -> str:
        return f"{self.base}/sign-in"

    def survey(self, name: str) -> str:
        return f"{self.surveys}/{quote(name, safe='')}"

    def report(self, name: str, period: str) -> str:
        return f"{self.base}/reports/{quote(name, safe='')}/{period}/report.html"

    def lists(self, name: str, period: str) -> str:
        return f"{self.survey(name)}/{period}/review"

    def run(self, run: UUID) -> str:
        return f"{self.ui}/runs/flow-run/{run}"

    def deployment(self, deployment: UUID) -> str:
        return f"{self.ui}/deployments/deployment/{deployment}"

    def form(self, deployment: UUID, parameters: Mapping[str, object]) -> str:
        """Prefect's form for a custom run, filled in."""
        # Prefect's login page adds "?tab=Details" to the address, which must not land in the parameters.
        query = urlencode({"parameters": json.dumps(parameters), "via": "surveys"})
        return f"{self.deployment(deployment)}/run?{query}"

    def person(self, request: Request) -> str:
        """The name that this browser's user gave last. It saves typing, and proves nothing."""
        return unquote(request.cookies.get(_PERSON, ""))

    def send_on(self, address: str, person: str | None) -> Response:
        """The answer to a form, which remembers the name that was given in it."""
        response = RedirectResponse(address, 303)
        if name := quote((person or "")[:100]):
            response.set_cookie(_PERSON, name, path=self.surveys, httponly=True, samesite="strict")
        return response

    def render(self, template: str, **values: object) -> str:
        return _environment().get_template(f"{template}.html.j2").render(values, site=self)


@cache
def _environment() -> Environment:
    loader = PackageLoader("occasio.flows.web")
    environment = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    environment.filters.update(amount=amount, decimals=decimals, share=share)
    environment.globals["new_key"] = secrets.token_hex
    return environment
