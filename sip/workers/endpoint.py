"""PJSUA2's endpoint and accounts, set up to answer to the edge alone."""

import ctypes
from contextlib import suppress

import pjsua2 as pj

from keypulse.sip.workers import media
from keypulse.sip.workers.mirror import Transaction

HOST = "127.0.0.1"
_CALL_PORTS = 4
"""On the bridge: the ring's, the stream's, and those of replaced streams, which stay until the next frame."""
_T4_MS = 1
"""How long a message may be on its way. None from the edge is ever late, or comes twice."""


def start(endpoint: pj.Endpoint, calls: int) -> tuple[str, int]:
    """With room for this many calls, or as many as the build allows. Returns where it listens."""
    config = pj.EpConfig()
    config.uaConfig.threadCnt = 0
    config.uaConfig.maxCalls = calls
    config.uaConfig.natTypeInSdp = 0
    config.logConfig.level = config.logConfig.consoleLevel = 0
    config.logConfig.msgLogging = 0
    config.medConfig.maxMediaPorts = 256 + _CALL_PORTS * calls
    media.configure(config.medConfig)
    endpoint.libCreate()
    endpoint.libInit(config)
    udp = pj.TransportConfig()
    udp.boundAddress = HOST
    transport = endpoint.transportGetInfo(endpoint.transportCreate(pj.PJSIP_TRANSPORT_UDP, udp))
    endpoint.libStart()
    media.NATIVE.pjsip_tsx_set_timers(0, 0, _T4_MS, 0)
    return HOST, int(transport.localName.rpartition(":")[2])


def end_transaction(transaction: Transaction) -> None:
    """PJSIP would wait 32 s for an answer or for a copy of a message, and keep the dialog as long."""
    method = "" if transaction.method == "INVITE" else f"{transaction.method}$"
    key = f"{'s' if transaction.served else 'c'}${method}{transaction.branch}".encode()
    with suppress(media.MediaError):
        found = media.pointer_from("pjsip_tsx_layer_find_tsx2", ctypes.byref(media.Text(key, len(key))), 0)
        media.NATIVE.pjsip_tsx_terminate(found, 487)


def account_config(srtp: int) -> pj.AccountConfig:
    """Its calls get loop transports, for `dsp/transport.pyx` to take over."""
    config = pj.AccountConfig()
    config.idUri = f"sip:srtp-{srtp}@{HOST}"
    config.natConfig.udpKaIntervalSec = 0
    config.natConfig.contactRewriteUse = config.natConfig.viaRewriteUse = 0
    # PJMEDIA decodes one codec, so an answer with several gets a new offer (RFC 3264 section 10.2).
    config.mediaConfig.lockCodecEnabled = True
    config.mediaConfig.srtpUse = srtp
    config.mediaConfig.srtpSecureSignaling = 0
    config.mediaConfig.srtpOpt.keyings.append(pj.PJMEDIA_SRTP_KEYING_SDES)
    config.mediaConfig.useLoopMedTp = config.mediaConfig.enableLoopback = True
    config.mediaConfig.transportConfig.boundAddress = HOST
    return config


def audio_only() -> pj.CallOpParam:
    """From 2.16 PJSUA2 would add a text stream of its own. Text is the edge's."""
    options = pj.CallOpParam(True)
    options.opt.videoCount = 0
    if hasattr(options.opt, "textCount"):
        options.opt.textCount = 0
    return options
