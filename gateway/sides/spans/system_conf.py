"""Writes the /etc/dahdi/system.conf that a configuration needs."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby

from keypulse.gateway.base.settings import UserError
from keypulse.gateway.sides.spans.settings import DahdiSpan, Signalling, SpansConfig, card_ports


def system_conf(config: SpansConfig) -> str:
    ports = sorted(card_ports(config.spans), key=lambda port: port[2].span)
    if not ports:
        raise UserError('no span needs a system.conf; it is for spans with type = "dahdi"')
    uses = config.signalling()
    sections = ["\n".join([f"# {setting}", *_section(name, port, uses)]) for name, setting, port in ports]
    return (
        "\n\n".join(["# Written by `keypulse check --system-conf`. Apply it with dahdi_cfg.", *sections])
        + "\n"
    )


def _section(name: str, port: DahdiSpan, uses: Mapping[str, Signalling]) -> Iterator[str]:
    yield f"span={port.span},{port.timing},{port.build_out},{port.framing},{port.coding}"
    clear = [number for n, number in enumerate(port.numbers, start=1) if uses.get(f"{name}:{n}") == "clear"]
    # Spare channels are cas too: one that is not configured sends bits that look like a seizure.
    if cas := [number for number in port.numbers if number not in clear]:
        yield f"cas={_runs(cas)}:{port.tx_on_hook}"
    if clear:
        # Not `clear=`, which would bundle them into one wide channel.
        yield f"bchan={_runs(clear)}"
    if port.echo_canceller:
        yield f"echocanceller={port.echo_canceller},{_runs(port.numbers)}"


def _runs(numbers: Sequence[int]) -> str:
    """`1-3,7` for 1, 2, 3 and 7."""
    runs = [[n for _, n in run] for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])]
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
