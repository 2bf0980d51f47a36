"""The channel models that a scenario can choose from."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, Discriminator, Tag

from airlink.section import suggest
from channel_broker.channels.medium import ChannelSection
from channel_broker.channels.models.geometry.model import GeometrySection
from channel_broker.channels.models.matrix import MatrixSection
from channel_broker.channels.models.survey import SurveySection
from channel_broker.channels.models.trace import TraceSection

MODELS: dict[str, type[ChannelSection]] = {
    "matrix": MatrixSection,
    "geometry": GeometrySection,
    "trace": TraceSection,
    "survey": SurveySection,
}


def _name_the_model(data: object) -> object:
    """Fill in the default model, and refuse keys that belong to another one."""
    if isinstance(data, ChannelSection):
        return data
    if not isinstance(data, Mapping):
        raise ValueError("this must be a table, written as [channel] with its keys below")
    model = data.get("model", "matrix")
    if not isinstance(model, str) or model not in MODELS:
        raise ValueError(f"unknown model {model!r:.60}; {suggest(str(model), MODELS)}")
    for key in data:
        owners = [name for name, section in MODELS.items() if key in section.model_fields]
        if owners and model not in owners:
            raise ValueError(
                f"the {model} model has no key {key!r}; it belongs to model = "
                + " or ".join(f'"{name}"' for name in owners)
            )
    return {**data, "model": model}


def _model_of(data: Any) -> Any:
    return data["model"] if isinstance(data, Mapping) else data.model


ChannelSettings = Annotated[
    Annotated[MatrixSection, Tag("matrix")]
    | Annotated[GeometrySection, Tag("geometry")]
    | Annotated[TraceSection, Tag("trace")]
    | Annotated[SurveySection, Tag("survey")],
    Discriminator(_model_of),
    BeforeValidator(_name_the_model),
]
