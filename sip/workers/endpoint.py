"""PJSUA2's endpoint and accounts, set up to answer to the edge alone."""

import pjsua2 as pj

from keypulse.sip.workers import media
from keypulse.sip.workers.protocol import Setup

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


def account_config(uri: str, address: str, srtp: int, setup: Setup) -> pj.AccountConfig:
    config = pj.AccountConfig()
    config.idUri = uri
    config.natConfig.udpKaIntervalSec = 0
    config.natConfig.contactRewriteUse = config.natConfig.viaRewriteUse = 0
    config.mediaConfig.lockCodecEnabled = False
    config.mediaConfig.srtpUse = srtp
    config.mediaConfig.srtpSecureSignaling = 0
    config.mediaConfig.srtpOpt.keyings.append(pj.PJMEDIA_SRTP_KEYING_SDES)
    rtp = config.mediaConfig.transportConfig
    rtp.boundAddress = address
    rtp.port = setup.first_port + setup.first_port % 2
    rtp.portRange = max(setup.last_port - 1 - rtp.port, 1)
    rtp.randomizePort = True
    rtp.qosType = pj.PJ_QOS_TYPE_VOICE
    return config


def audio_only() -> pj.CallOpParam:
    """From 2.16 PJSUA2 would add a text stream of its own. Text is the edge's."""
    options = pj.CallOpParam(True)
    options.opt.videoCount = 0
    if hasattr(options.opt, "textCount"):
        options.opt.textCount = 0
    return options
