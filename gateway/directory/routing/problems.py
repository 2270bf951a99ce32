"""Collects what is wrong with the data files, so that one load reports all of it."""

from keypulse.gateway.base.settings import UserError

SHOWN = 20


class Problems:
    def __init__(self) -> None:
        self.warnings: list[str] = []
        self._errors: list[str] = []
        self._count = 0

    def error(self, message: str) -> None:
        self._count += 1
        if self._count <= SHOWN:
            self._errors.append(message)

    def raise_any(self) -> None:
        if self._count:
            more = [f"and {self._count - SHOWN:,} more"] if self._count > SHOWN else []
            raise UserError("\n".join(self._errors + more))
