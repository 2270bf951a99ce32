"""The `[logging_service]` section. `url` is the whole address of the service's `/LogEvents`."""

from pydantic import Field

from keypulse.gateway.watch.alarms.settings import OutboxSettings


class LoggingServiceSettings(OutboxSettings):
    agency: str = Field(pattern=r"^[A-Za-z0-9.-]+$")
    """The `agencyId` of every event: the domain name of whoever runs the gateway."""
