"""PJSUA2's endpoint and accounts, set up to answer to the edge alone."""

import pjsua2 as pj

from keypulse.sip.workers import media

HOST = "127.0.0.1"
_CALL_PORTS = 4
"""On the bridge: the ring's, the stream's, and those of replaced streams, which stay until the next frame."""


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
    return HOST, int(transport.localName.rpartition(":")[2])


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
