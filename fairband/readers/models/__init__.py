"""Reads the files that a `[channel]` table names, and hands its model their data.

A channel model never opens a file. Its section has a key that names one, and a key for the data
itself. A function here returns a copy of the section with the first emptied and the second filled.
"""

from pathlib import Path

from channel_broker.channels.medium import ChannelSection
from channel_broker.channels.models.geometry.model import GeometrySection
from channel_broker.channels.models.matrix import MatrixSection
from channel_broker.channels.models.survey import SurveySection
from channel_broker.channels.models.tables import TableSection
from channel_broker.channels.models.trace import TraceSection
from fairband.readers.models import geometry, tables, trace


def read_files(
    section: ChannelSection, folder: Path, *, way_back: bool = False
) -> tuple[ChannelSection, list[str]]:
    """Return the section with the data of its files, and the notes and warnings about that data.

    The result needs no file, so it can be stored in a journal or sent to another machine.
    `way_back` says that acknowledgements take the reverse paths.
    """
    match section:
        case MatrixSection(file=str()):
            return tables.read_matrix(section, folder)
        case SurveySection(file=str()):
            return tables.read_survey(section, folder)
        case TraceSection(file=str()):
            return trace.read_trace(section, folder, way_back=way_back)
        case GeometrySection():
            return geometry.read_building(section, folder)
        case TableSection():
            return section, tables.overlap_warnings(section)
        case TraceSection():
            unused = [] if way_back else trace.way_back_warnings(section)
            return section, [*trace.overlap_warnings(section), *unused]
    return section, []
