"""The sections that steer the runs: `[schedule]` and `[output]`."""

import re
from datetime import UTC, datetime
from typing import Annotated
from zoneinfo import ZoneInfo, available_timezones

from cronsim import CronSim, CronSimError
from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo

from occasio.schemas.settings.fields import Conflict, Name, Section, Switch, nearest


def _cron(expression: str, info: ValidationInfo) -> str:
    remedy = 'Give minute, hour, day, month and weekday: every day at six is "0 6 * * *".'
    # The settings in a store, which come as JSON, schedule nothing and have to load as they are.
    if (count := len(expression.split())) > 5 and info.mode != "json":
        raise Conflict("", f"has {count} fields, and would fire every few seconds", remedy)
    try:
        CronSim(expression, datetime.now(UTC))
    except CronSimError as error:
        raise Conflict("", f"is not a cron schedule ({error})", remedy) from None
    return expression


def _web_address(address: str) -> str:
    """It goes into artifacts and alerts, so it may hold no password. The message does not quote it."""
    if not re.fullmatch(r"https?://[^\s/@?#]+(/[^?#\x00-\x1f]*)?", address):
        remedy = 'Write it like "https://intranet.example.org/retail", with no password, ? or #.'
        raise Conflict("", "is not the address of a folder on the web", remedy)
    return address.rstrip("/")


def _time_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        remedy = nearest(name, available_timezones()) or 'Write it like "Europe/Stockholm".'
        raise Conflict("", f'"{name}" is not a time zone', remedy) from None
    return name


def _targets(value: object) -> tuple[object, ...]:
    """Where to notify. A webhook's address is a secret, so the message does not quote it."""
    targets = value if isinstance(value, list | tuple) else [value]
    for target in targets:
        if not isinstance(target, str) or not re.fullmatch(
            r"[a-z0-9-]+/[a-z0-9-]+|https?://[^\s/]\S*", target
        ):
            remedy = 'List Prefect blocks like "slack-webhook/ops", or addresses that start with https://.'
            raise Conflict("", "holds something that is neither a block nor a webhook", remedy)
    return tuple(dict.fromkeys(targets))


class ScheduleSettings(Section):
    cron: Annotated[str, AfterValidator(_cron)] | None = None
    timezone: Annotated[str, AfterValidator(_time_zone)] = "UTC"
    period_offset: Annotated[int, Field(strict=True, ge=-120, le=120)] = 0
    grace_days: Annotated[int, Field(strict=True, ge=0, le=3660)] = 7
    settle_seconds: Annotated[float, Field(strict=True, ge=0, le=3600)] = 2.0
    notify: Annotated[tuple[str, ...], BeforeValidator(_targets)] = ()
    backup_cron: Annotated[str, AfterValidator(_cron)] | None = None
    backup_to: Name = "backups"
    backup_keep: Annotated[int, Field(strict=True, ge=0)] | None = 10
    reports_url: Annotated[str, AfterValidator(_web_address)] | None = None


class OutputSettings(Section):
    workbook: Switch = False
