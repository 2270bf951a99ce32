"""A running gateway's alarms over HTTP, judged by Prometheus's own tool."""

import re
import subprocess
from pathlib import Path

import aiohttp
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests import ROOT
from tests.e2e.live import free_udp_port, live
from tests.gateway.rig import COUNTY
from tests.gateway.watch.alarms.receiver import receiving
from tests.peers import needs_pjsua2, program

RULES = ROOT / "deploy" / "prometheus" / "alerts.yml"


def promtool(*arguments, text=None):
    command = [program("promtool", "prometheus"), *arguments]
    ran = subprocess.run(command, input=text, capture_output=True, text=True, check=False)
    assert ran.returncode == 0, ran.stdout + ran.stderr


@pytest.mark.parametrize(
    ("verb", "file"), [("check", RULES), ("test", Path(__file__).with_name("alerts_test.yml"))]
)
def test_promtool_passes_the_alert_rules(verb, file):
    promtool(verb, "rules", file)


@needs_pjsua2
async def test_a_span_with_no_far_end_at_start_raises_its_alarms(tmp_path):
    span = f'[spans.t1]\ntype = "udp"\nlisten = "127.0.0.1:0"\npeer = "127.0.0.1:{free_udp_port()}"'
    async with live(tmp_path, COUNTY, span, lines=0) as r:
        panel = r.gateway.watch.panel
        await r.until(lambda: len(panel.alarms) == 2)
        assert [alarm.name for alarm in panel.alarms] == ["span_alarm", "trunks_out"]


@needs_pjsua2
async def test_a_span_failure_reaches_the_api_the_metrics_and_the_webhook(tmp_path):
    async with (
        receiving() as hook,
        live(tmp_path, COUNTY, f'alarms.webhook.url = "{hook.url}"', lines=1) as r,
        aiohttp.ClientSession(f"http://{r.gateway.http}") as http,
    ):
        await r.position(call := r.call())
        await call.outcome()
        r.gateway.plant.spans["t1"].cut(True)
        raised = await hook.has(2)
        await r.until(lambda: r.record(call)["outcome"])
        alarms = await (await http.get("/api/alarms")).json()
        metrics = await (await http.get("/metrics")).text()
        assert [post["alarm"] for post in raised] == alarms
        assert raised[0]["text"] == "alarm raised: span_alarm t1 (critical): span t1 is in red alarm"

        r.gateway.plant.spans["t1"].cut(False)
        assert [post["change"] for post in await hook.has(4)] == ["raised"] * 2 + ["cleared"] * 2
        assert await (await http.get("/api/alarms")).json() == []

    samples = [each for family in text_string_to_metric_families(metrics) for each in family.samples]
    values = {(each.name, *sorted(each.labels.values())): each.value for each in samples}
    assert values["keypulse_alarm", "critical", "span_alarm", "t1"] == 1
    assert values["keypulse_calls_total", "answered", "county"] == 1
    assert values["keypulse_trunks_by_state", "county", "down"] == 4
    assert values["keypulse_pool_keys", "county", "held"] == 1
    assert values["keypulse_span_up", "t1"] == 0
    assert values["keypulse_pump_events_total", "frames"] > 100
    assert not re.search("555|511|Alder", str([each.labels for each in samples]))
    assert set(re.findall(r"keypulse_\w+", RULES.read_text())) <= {each.name for each in samples}
    promtool("check", "metrics", text=metrics)
