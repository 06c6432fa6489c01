"""Reads the answers of the analyses that were saved in a folder."""

from pathlib import Path

from gpu_narp.analyses.accreditation.records import Accreditation
from gpu_narp.analyses.common.answer import Answer
from gpu_narp.analyses.comparison import Comparison
from gpu_narp.analyses.convolution import ExactIndices
from gpu_narp.analyses.credit import CapacityCredit
from gpu_narp.analyses.expansion.records import Expansion
from gpu_narp.analyses.firm.target import FirmCapacity
from gpu_narp.analyses.perfect_foresight.foresight import Foresight
from gpu_narp.analyses.planning.margin_records import ReserveMargin
from gpu_narp.analyses.planning.outlook import Outlook
from gpu_narp.analyses.replaying.records import Replay
from gpu_narp.analyses.scheduling import CoordinatedMaintenance, MaintenanceSchedule
from gpu_narp.analyses.score import Score
from gpu_narp.analyses.sweeps import Sweep
from gpu_narp.analyses.switching.records import Restoration
from gpu_narp.analyses.tie_value import Corridors
from gpu_narp.analyses.voltage_control.records import VoltVar
from gpu_narp.analyses.zones import ZoneToZone
from gpu_narp.errors import log

# As a planner would read them: the future, what it takes, what each resource is worth, and then the details.
ANSWERS: tuple[type[Answer], ...] = (
    *(Outlook, ReserveMargin, FirmCapacity, Expansion, Accreditation, CapacityCredit, Comparison, Sweep, Corridors),
    *(ZoneToZone, Replay, Foresight, CoordinatedMaintenance, MaintenanceSchedule, ExactIndices, Score),
    *(Restoration, VoltVar),
)


def _read(file: Path) -> Answer | None:
    for kind in (kind for kind in ANSWERS if kind.command == file.stem):
        try:
            return kind.model_validate_json(file.read_bytes())
        except (OSError, ValueError):
            continue
    log.warning("%s is left out of the report, because it is damaged or is no answer. Run that analysis again.", file)
    return None


def saved_answers(folder: Path) -> list[Answer]:
    """In reading order. One that cannot be read gets a warning."""
    files = dict.fromkeys(folder / f"{kind.command}.json" for kind in ANSWERS)
    return [answer for file in files if file.is_file() and (answer := _read(file)) is not None]
