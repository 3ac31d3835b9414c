"""Keeping results off the disk.

Prefect stores the exception of a failed flow whatever `persist_result` says, and ours carry the evidence
about units that is meant for the terminal. A serializer that refuses is the way to stop it.
"""

import logging
from typing import Any, Literal, NoReturn

from prefect.serializers import Serializer

_REFUSAL = "Occasio keeps no results in Prefect."


class NoResults(Serializer):
    type: Literal["occasio-none"] = "occasio-none"

    def dumps(self, obj: Any) -> NoReturn:
        raise ValueError(_REFUSAL)

    def loads(self, blob: bytes) -> NoReturn:
        raise ValueError(_REFUSAL)


def _is_news(record: logging.LogRecord) -> bool:
    return _REFUSAL not in record.getMessage()


for _name in ("prefect.flow_runs", "prefect.states"):
    logging.getLogger(_name).addFilter(_is_news)
