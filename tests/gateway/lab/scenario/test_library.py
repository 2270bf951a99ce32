"""The shipped scenarios. Those of a family run side by side, as they spend their time waiting for tones."""

import pytest

from keypulse.gateway.lab.scenario.runner import run_all
from keypulse.gateway.lab.scenario.script import library, load
from tests.peers import needs_pjsua2

FAMILIES = sorted({name.partition("-")[0] for name in library()})
PATIENCE = 120


def test_the_library_is_in_the_package_and_each_entry_says_what_it_shows():
    assert {"call", "control", "office", "refer", "tandem", "text", "transfer"} <= set(FAMILIES)
    assert all(load(path).about for path in library().values())


@needs_pjsua2
@pytest.mark.parametrize("family", FAMILIES)
def test_every_scenario_passes_on_a_line_that_echoes(family):
    scripts = [load(path) for name, path in library().items() if name.partition("-")[0] == family]
    for script in scripts:
        script.lab.patience = PATIENCE
        script.lab.use_line("channel-bank")
    results = list(run_all(scripts, jobs=6))
    if failures := [result.explain() for result in results if result.error]:
        pytest.fail("\n\n".join(failures), pytrace=False)
    assert sum(result.done for result in results) == sum(len(script.steps) for script in scripts)
