"""A running gateway as Prometheus metrics. Labels come from the configuration, never from a caller."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from prometheus_client import Metric, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

from keypulse.gateway.calls.record import Outcome
from keypulse.gateway.sides.trunks.machine import State
from keypulse.gateway.sides.trunks.trunk import Service
from keypulse.gateway.watch.console.subject import Gateway

Samples = Mapping[tuple[str, ...], float]


class Metrics:
    def __init__(self, gateway: Gateway) -> None:
        self._gateway = gateway

    def collect(self) -> Iterator[Metric]:
        for part in (self._calls, self._groups, self._trunks, self._pools, self._spans, self._alarms):
            yield from part()
        yield from ProcessCollector(registry=None).collect()

    def _calls(self) -> Iterator[Metric]:
        gateway = self._gateway
        traffic, groups = gateway.watch.traffic, gateway.config.groups
        # A counter that first appears at 1 shows no increase, so those that can be foreseen start at 0.
        ended = {(name, outcome.value): 0 for name in groups for outcome in Outcome} | traffic.ended
        overflowed = dict.fromkeys(groups, 0) | traffic.overflowed
        yield _gauge("ready", "1 while calls can be taken.", [], {(): gateway.ready})
        yield _gauge("calls_live", "Calls in progress.", [], {(): len(gateway.switch.exchange.calls)})
        yield _counter("calls", "Calls ended.", ["destination", "outcome"], dict(ended.items()))
        yield _counter(
            "calls_overflowed",
            "Calls ended that had gone on from the destination that routing chose.",
            ["destination"],
            {(name,): count for name, count in overflowed.items()},
        )
        refused: Samples = {(status,): count for status, count in gateway.sip.refusals.counts.items()}
        yield _counter("sip_refusals", "New INVITEs refused, and failed TLS handshakes.", ["status"], refused)

    def _groups(self) -> Iterator[Metric]:
        groups = [group.to_json() for group in self._gateway.switch.outgoing.groups.values()]
        for name, field, meaning in (
            ("group_trunks", "trunks", "Trunks configured."),
            ("group_trunks_in_service", "in_service", "Trunks that can be hunted, or carry a call."),
            ("group_made_busy", "made_busy", "1 while it is made busy, by hand or by its key."),
            ("group_guard_seconds", "guard", "The guard time in force."),
            ("group_calls_waiting", "waiting", "Calls that wait for a trunk in its guard."),
        ):
            yield _gauge(name, meaning, ["group"], {(group["name"],): group[field] for group in groups})

    def _trunks(self) -> Iterator[Metric]:
        gateway = self._gateway
        shown, trunks = gateway.trunks(), gateway.switch.outgoing.trunks.values()
        for field, values in (("state", State), ("service", Service)):
            counts: Counter[tuple[str, ...]] = Counter(
                {(group, str(value)): 0 for group in gateway.config.groups for value in values}
            )
            counts.update((trunk["group"], trunk[field]) for trunk in shown if field in trunk)
            yield _gauge(f"trunks_by_{field}", f"Trunks in each {field}.", ["group", field], counts)
        echoing = [trunk for trunk in shown if trunk["return_loss"] is not None]
        for name, field, meaning in (
            ("echo_return_loss_db", "return_loss", "Of each trunk whose latest call had an echo."),
            ("echo_delay_seconds", "echo_delay", "How late that echo came."),
        ):
            measured: Samples = {(trunk["group"], trunk["name"]): trunk[field] for trunk in echoing}
            yield _gauge(name, meaning, ["group", "trunk"], measured)
        failures = gateway.watch.traffic.wink_failures
        yield _counter(
            "wink_failures",
            "Calls' seizures that got no wink.",
            ["group", "trunk"],
            {(trunk.group, trunk.name): failures[trunk.group, trunk.name] for trunk in trunks},
        )

    def _pools(self) -> Iterator[Metric]:
        pools = self._gateway.switch.ali.pools()
        keys: Samples = {(p["name"], state): p[state] for p in pools for state in ("live", "held", "free")}
        yield _gauge("pool_keys", "The pANIs of each pool.", ["pool", "state"], keys)
        bids: Samples = {(kind.removesuffix(" screen"),): n for kind, n in self._gateway.ali.answered.items()}
        yield _counter("ali_bids", "Bids answered.", ["answer"], bids)

    def _spans(self) -> Iterator[Metric]:
        spans, pump = self._gateway.plant.spans, self._gateway.board.pump
        up: Samples = {(name,): span.alarm is None for name, span in spans.items()}
        yield _gauge("span_up", "1 while the span has no alarm.", ["span"], up)
        events: Samples = {
            (name, event): count for name, span in spans.items() for event, count in span.counters().items()
        }
        yield _counter("span_events", "Frames received, and faults of each kind.", ["span", "event"], events)
        frames: Samples = {(event,): count for event, count in pump.counters().items()}
        yield _counter("pump_events", "Frames of 10 ms run, run late and skipped.", ["event"], frames)

    def _alarms(self) -> Iterator[Metric]:
        watch = self._gateway.watch
        alarms: Samples = {(alarm.name, alarm.subject, alarm.severity): 1 for alarm in watch.panel.alarms}
        yield _gauge("alarm", "1 for each alarm that is up.", ["name", "subject", "severity"], alarms)
        waiting: Samples = {(outbox.name,): outbox.waiting for outbox in watch.outboxes}
        yield _gauge("posts_waiting", "Messages queued for a webhook or logging service.", ["to"], waiting)
        posts: dict[tuple[str, ...], float] = {}
        for outbox in watch.outboxes:
            posts |= {(outbox.name, "sent"): outbox.sent, (outbox.name, "dropped"): outbox.dropped}
        yield _counter("posts", "Messages that have left those queues.", ["to", "result"], posts)


def _gauge(name: str, meaning: str, labels: Sequence[str], samples: Samples) -> Metric:
    return _filled(GaugeMetricFamily(f"keypulse_{name}", meaning, labels=labels), samples)


def _counter(name: str, meaning: str, labels: Sequence[str], samples: Samples) -> Metric:
    return _filled(CounterMetricFamily(f"keypulse_{name}", meaning, labels=labels), samples)


def _filled(family: GaugeMetricFamily | CounterMetricFamily, samples: Samples) -> Metric:
    for labels, value in samples.items():
        family.add_metric(labels, value)
    return family
