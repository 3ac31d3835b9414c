"""What the Prefect UI shows of a period."""

from prefect.artifacts import create_link_artifact

from occasio.schemas.survey import Survey


def publish_draw(survey: Survey, period: str) -> None:
    create_link_artifact((survey.output(period) / "report.html").as_uri())


def publish_estimates(survey: Survey, period: str) -> None:
    publish_draw(survey, period)
