"""The radio node's part of a scenario."""

from typing import Any

from pydantic import ConfigDict, Field

from airlink.section import Section
from radio_node.registry import DEFAULT_POLICY


class PolicySettings(Section):
    """`[policy]`: a name, beside the parameters that the named policy declares."""

    model_config = ConfigDict(extra="allow")

    name: str = Field(
        DEFAULT_POLICY,
        min_length=1,
        description=(
            "A bundled policy, an entry point, or a file beside the scenario: `file.py:Name`, "
            "`file.c` or `file.so`."
        ),
    )

    @property
    def params(self) -> dict[str, Any]:
        return dict(self.model_extra or {})
