"""The kinds of far end that a scenario can declare under `services`."""

from keypulse.gateway.lab.scenario.bridge import FarBridge
from keypulse.gateway.lab.scenario.ecrf import FarEcrf
from keypulse.gateway.lab.scenario.lis import FarLis
from keypulse.gateway.lab.scenario.logger import FarLogger
from keypulse.gateway.lab.scenario.recorder import FarRecorder
from keypulse.gateway.lab.scenario.service import FarService

KINDS: dict[str, type[FarService]] = {
    "lis": FarLis,
    "ecrf": FarEcrf,
    "recorder": FarRecorder,
    "bridge": FarBridge,
    "logger": FarLogger,
}
