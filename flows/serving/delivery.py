"""Making the server that Occasio starts persist with a notification, and keep its address to itself.

Left alone, Prefect tries for a moment, and logs each failure with the address, which is a password.
"""

import asyncio
import logging
from typing import TYPE_CHECKING

import httpx
from prefect.server.events.actions import ActionFailed, SendNotification

if TYPE_CHECKING:
    from prefect.server.events.schemas.automations import TriggeredAction

# Quick at first, then every five minutes for a day.
_PAUSES = [1, 2, 4, 8, 15, 30, 60, 120, *[300] * 288]
_LONGEST_TRY_SECONDS = 60
_LOGGER = logging.getLogger("prefect.server.occasio")
_send_once = SendNotification.act
_UNDER_WAY: set[asyncio.Task[None]] = set()


def deliver_patiently() -> None:
    SendNotification.act = _send  # type: ignore[method-assign, assignment]


async def _send(action: SendNotification, triggered: "TriggeredAction") -> None:
    if obstacle := await _attempt(action, triggered):
        # The next tries are made aside, so that a dead webhook holds up no other.
        later = asyncio.create_task(_keep_trying(action, triggered))
        _UNDER_WAY.add(later)
        later.add_done_callback(_UNDER_WAY.discard)
        raise ActionFailed(f"A notification was not delivered ({obstacle}), and will be tried again.")


async def _keep_trying(action: SendNotification, triggered: "TriggeredAction") -> None:
    for pause in _PAUSES:
        await asyncio.sleep(pause)
        if await _attempt(action, triggered) is None:
            await action.succeed(triggered)
            return
    _LOGGER.error("A notification of %r was given up after a day.", triggered.automation.name)


async def _attempt(action: SendNotification, triggered: "TriggeredAction") -> str | None:
    """What was in the way, in words that hold no address."""
    try:
        # A try leaves its block's log in the action. That may quote the address, and would go into an event.
        await asyncio.wait_for(_send_once(action.model_copy(deep=True), triggered), _LONGEST_TRY_SECONDS)
    except httpx.HTTPStatusError as error:
        return f"status {error.response.status_code}"
    except Exception as error:
        return type(error).__name__
    return None
