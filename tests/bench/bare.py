"""The least that PJSUA2 can do with a call: `python -m tests.bench.bare CALLS` answers, and echoes.

The echo is inside PJMEDIA's bridge, on its own media thread and null sound device, so no Python touches the
audio. Like the gateway's workers, the processes are forked from one parent, and have no VAD or echo
canceller. Each prints its SIP port and how many calls it takes, and lasts until standard input closes.
"""

import ctypes
import gc
import math
import os
import select
import sys

import pjsua2 as pj

HOST = "127.0.0.1"
MOST_CALLS = 28
"""Unless it is built otherwise, PJSIP has room for 64 sockets, and a call takes two."""


class Echo(pj.Call):
    def onCallMediaState(self, _):  # noqa: N802
        audio = self.getAudioMedia(-1)
        audio.startTransmit(audio)


class Account(pj.Account):
    def __init__(self, first_port):
        super().__init__()
        self.calls = []
        config = pj.AccountConfig()
        config.idUri = f"sip:911@{HOST}"
        config.mediaConfig.transportConfig.boundAddress = HOST
        config.mediaConfig.transportConfig.port = first_port
        self.create(config)

    def onIncomingCall(self, incoming):  # noqa: N802
        self.calls.append(Echo(self, incoming.callId))
        options = pj.CallOpParam()
        options.statusCode = 200
        self.calls[-1].answer(options)


def start():
    config = pj.EpConfig()
    config.uaConfig.threadCnt, config.uaConfig.maxCalls = 0, MOST_CALLS
    config.logConfig.level = config.logConfig.consoleLevel = 0
    media = config.medConfig
    media.clockRate, media.audioFramePtime, media.noVad, media.ecTailLen = 8000, 20, True, 0
    endpoint = pj.Endpoint()
    endpoint.libCreate()
    endpoint.libInit(config)
    udp = pj.TransportConfig()
    udp.boundAddress = HOST
    transport = endpoint.transportGetInfo(endpoint.transportCreate(pj.PJSIP_TRANSPORT_UDP, udp))
    endpoint.libStart()
    endpoint.audDevManager().setNullDev()
    return endpoint, transport.localName.rpartition(":")[2]


def serve(index, report, limits):
    endpoint, port = start()
    limit = ctypes.CDLL(pj.Call.__swig_destroy__.__self__.__file__).pjsua_call_get_max_count()
    _account = Account(16384 + 4 * limit * index)
    os.write(report, f"{port} {limit}\n".encode())
    os.write(limits, bytes([limit]))
    while not select.select([sys.stdin], [], [], 0)[0]:
        endpoint.libHandleEvents(500)
    os._exit(0)


def main(calls):
    # PJSIP logs to standard output before it can be told not to.
    report = os.dup(sys.stdout.fileno())
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    gc.freeze()
    reading, writing = os.pipe()
    if not os.fork():
        serve(0, report, writing)
    count = math.ceil(calls / os.read(reading, 1)[0])
    for index in range(1, count):
        if not os.fork():
            serve(index, report, writing)
    for _ in range(count):
        os.wait()


if __name__ == "__main__":
    main(int(sys.argv[1]))
