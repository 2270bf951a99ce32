"""The steps of a far tandem that are about its link and its circuits, and not about a call."""

import asyncio
from collections.abc import Mapping
from contextlib import AsyncExitStack
from typing import Any, Literal

from keypulse.dsp.pump import Port
from keypulse.gateway.calls.legs import Cause
from keypulse.gateway.lab import ear
from keypulse.gateway.lab.circuits import CHECK_TONE
from keypulse.gateway.lab.scenario import compare, links
from keypulse.gateway.lab.scenario.callee import Callee
from keypulse.gateway.lab.scenario.steps import ScenarioError, StepError, action, needing
from keypulse.gateway.lab.scenario.values import Cic, Cics
from keypulse.gateway.lab.tandem import TandemCall, TandemPeer
from keypulse.gateway.sides.tandem.isup import Code, Message, Parameter, Type
from keypulse.gateway.sides.tandem.parameters import cause_parameter, range_parameter

Use = Literal["idle", "incoming", "outgoing", "transient", "unequipped"]
Blocker = Literal["none", "gateway", "tandem", "both"]

# A circuit state indicator (Q.763, 3.14), in the terms of the end that sends it.
_USES: dict[int, Use] = {1: "incoming", 2: "outgoing", 3: "idle"}
_BLOCKERS: tuple[Blocker, ...] = ("none", "gateway", "tandem", "both")


def _its_circuits(tandem: "Carrier", given: Mapping[str, Any]) -> None:
    known = tandem._lab._config().tandems[tandem.name].cics
    named = [given["cic"]] if "cic" in given else given.get("cics") or []
    if strangers := [cic for cic in named if cic not in known]:
        raise ScenarioError(f"{tandem} has no CIC {strangers[0]}; use one from {min(known)} to {max(known)}")


class Carrier(Callee[TandemCall]):
    _far: TandemPeer
    _failed = False

    @action
    async def fails(self) -> None:
        """Leaves the signalling link. Its circuits and their audio stay."""
        self._failed = True
        await self._far.link.stop()
        await self._await_link(up=False)

    @action
    async def recovers(self) -> None:
        if not self._failed:
            raise StepError(f"{self} has failed", "its link is up")
        self._failed = False
        self._far.link.start()
        await self._await_link(up=True)

    @action
    @needing(_its_circuits)
    async def blocks(self, cics: Cics | None = None) -> None:
        """Sends BLO or CGB, by default for every circuit, and waits for the acknowledgement."""
        self._far.switch.block(cics or self._every_cic, True)
        await self._acknowledged("blocking")

    @action
    @needing(_its_circuits)
    async def unblocks(self, cics: Cics | None = None) -> None:
        self._far.switch.block(cics or self._every_cic, False)
        await self._acknowledged("unblocking")

    @action
    @needing(_its_circuits)
    async def resets(self, cics: Cics | None = None) -> None:
        """Sends RSC or GRS, which ends any call on them."""
        self._far.switch.reset(cics or self._every_cic)
        await self._acknowledged("reset")

    @action
    async def validates(self, cic: Cic, *, result: Literal["success", "failure"] = "success") -> None:
        """Sends CVT."""
        passed = (await self._ask(Type.CVT, cic, Type.CVR)).octet(Code.VALIDATION) & 1
        compare.same("result", result, "success" if passed else "failure")

    @action
    async def queries(self, cic: Cic, *, state: Use | None = None, blocked_by: Blocker | None = None) -> None:
        """Sends CQM. `incoming` and `outgoing` are as the gateway sees them."""
        answer = await self._ask(Type.CQM, cic, Type.CQR, range_parameter(range(cic, cic + 1)))
        use, blocking = divmod(answer.octet(Code.CIRCUIT_STATES) & 0x0F, 4)
        compare.same("state", state, _USES.get(use, "unequipped" if blocking == 3 else "transient"))
        compare.same("blocked by", blocked_by, _BLOCKERS[blocking] if use else "none")

    @action
    @needing(_its_circuits)
    async def checks_continuity(self, cic: Cic) -> None:
        """Sends CCR on an idle circuit, and REL once its tone has come back."""
        await self._ask(Type.CCR, cic, Type.LPA)
        try:
            await self._check_loop(self._far.switch.port_of(cic))
        except StepError:
            self._far.switch.send(Type.REL, cic, cause_parameter(Cause.NORMAL))
            raise
        await self._ask(Type.REL, cic, Type.RLC, cause_parameter(Cause.NORMAL))

    @property
    def _every_cic(self) -> list[int]:
        return self._far.switch.settings.cics

    def _channels(self) -> list[str]:
        return self._lab._config().tandems[self.name].channels

    async def _open(self, stack: AsyncExitStack) -> None:
        self._far, self._failed = await links.join(self._site, self.name, self._lab.patience), False
        stack.callback(asyncio.create_task(self._collect()).cancel)

    async def _mend(self) -> None:
        if self._failed:
            self._far.link.start()
            await self._await_link(up=True)
        self._far.switch.block(self._every_cic, False)
        await self._acknowledged("unblocking")

    async def _collect(self) -> None:
        while True:
            self._waiting.append(await self._far.receive())

    async def _await_link(self, *, up: bool) -> None:
        async def check() -> None:
            if await links.is_up(self._site, self.name) != up or self._far.switch.ready != up:
                raise StepError(f"the link {'comes up' if up else 'goes down'}", "it has not")

        await self._eventually(check)

    async def _acknowledged(self, what: str) -> None:
        await self._until(
            lambda: self._far.switch.settled, f"the {what} is acknowledged", lambda: "it is not"
        )

    async def _ask(self, kind: Type, cic: int, reply: Type, *parameters: Parameter) -> Message:
        switch, before = self._far.switch, len(self._far.switch.heard)
        switch.send(kind, cic, *parameters)

        def answers() -> list[Message]:
            return [each for each in switch.heard[before:] if each.cic == cic]

        return await self._until(
            lambda: next((each for each in answers() if each.type == reply), None),
            f"{reply.name} for the {kind.name}",
            lambda: ", ".join(each.name for each in answers()) or "no answer",
        )

    async def _check_loop(self, port: Port) -> None:
        async def check() -> None:
            if not await ear.voices(port, [CHECK_TONE]):
                raise StepError("the check tone comes back", "it did not")

        ear.speak(port, CHECK_TONE)
        try:
            await self._eventually(check)
        finally:
            port.stop()
