"""A cell's or a default place is marked wherever a record is printed."""

import pytest

from keypulse.gateway.calls.record import MAX_TRANSFERS, CallRecord
from keypulse.gateway.directory.records.export import flatten
from keypulse.gateway.watch.evidence import summary
from keypulse.sip.caller import Caller, Location, Origin, Source

MAST = {"HNO": "9", "RD": "Mast"}


@pytest.mark.parametrize(
    ("sources", "position", "address", "origins"),
    [
        ({"method": "GPS"}, "", "", ["fix", "fix"]),
        ({"method": "CID"}, "Cell site: ", "Cell site: ", ["cell", "cell"]),
        (
            {"method": "GPS", "civic_source": Source(origin=Origin.EARLIER)},
            "",
            "Earlier: ",
            ["fix", "earlier"],
        ),
    ],
)
def test_each_part_has_its_own_mark(sources, position, address, origins):
    record = CallRecord(id="a")
    record.describe(Caller(location=Location(lat=35, lon=-78, civic=MAST, **sources)))
    call = record.to_json()
    assert (summary.position(call), summary.address(call)) == (
        f"{position}35.00000, -78.00000",
        f"{address}9 Mast",
    )
    assert [flatten(call)[name] for name in ("position_origin", "address_origin")] == origins


def test_a_record_with_only_a_method_is_marked_by_that():
    assert summary.address({"location": {"civic": MAST, "method": "Default"}}) == "Default: 9 Mast"


def test_a_record_lists_its_first_transfers_and_its_last():
    record = CallRecord(id="a")
    for index in range(3 * MAX_TRANSFERS):
        record.transferred(transfer := {"digits": index})
        record.transferred(transfer)
    assert [each["digits"] for each in record.transfers] == [*range(MAX_TRANSFERS - 1), 3 * MAX_TRANSFERS - 1]
    assert len(record.warnings) == 1
