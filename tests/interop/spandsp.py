"""spandsp's MF, DTMF and Baudot generators and receivers, speaking our symbols. Audio is 8 kHz int16."""

import ctypes
from contextlib import contextmanager
from ctypes import c_char_p, c_int, c_size_t, c_void_p
from functools import cache

import numpy as np

from tests import peers

MF_SPELLING = {"KP": "*", "ST": "#", "STP": "A", "ST2P": "B", "ST3P": "C"}
_MF_SYMBOLS = {letter: symbol for symbol, letter in MF_SPELLING.items()}
_BLOCK = 8000  # too short to overflow a receiver's buffer of 128 digits
_BAUDOT_45 = 1
_ON_TEXT = ctypes.CFUNCTYPE(None, c_void_p, c_void_p, c_int)


@cache
def library():
    lib = ctypes.CDLL(peers.library("spandsp", "libspandsp-dev"))

    def declare(name, result, *arguments):
        getattr(lib, name).restype, getattr(lib, name).argtypes = result, arguments

    for kind in ("bell_mf", "dtmf"):
        declare(f"{kind}_tx_init", c_void_p, c_void_p)
        declare(f"{kind}_tx_put", c_int, c_void_p, c_char_p, c_int)
        declare(f"{kind}_rx_init", c_void_p, c_void_p, c_void_p, c_void_p)
        declare(f"{kind}_rx_get", c_size_t, c_void_p, c_char_p, c_int)
        for side in ("tx", "rx"):
            declare(f"{kind}_{side}", c_int, c_void_p, c_void_p, c_int)
            declare(f"{kind}_{side}_free", c_int, c_void_p)
    declare("dtmf_tx_set_timing", None, c_void_p, c_int, c_int)
    declare("v18_init", c_void_p, c_void_p, c_int, c_int, _ON_TEXT, c_void_p)
    declare("v18_put", c_int, c_void_p, c_char_p, c_int)
    declare("v18_tx", c_int, c_void_p, c_void_p, c_int)
    declare("v18_rx", c_int, c_void_p, c_void_p, c_int)
    declare("v18_free", c_int, c_void_p)
    declare("g711_init", c_void_p, c_void_p, c_int)
    declare("g711_decode", c_int, c_void_p, c_void_p, c_void_p, c_int)
    declare("g711_encode", c_int, c_void_p, c_void_p, c_void_p, c_int)
    declare("g711_free", c_int, c_void_p)
    return lib


def mf_rx(pcm):
    """The symbols heard, such as ["KP", "8", "ST"]."""
    return [_MF_SYMBOLS.get(letter, letter) for letter in _receive("bell_mf_rx", pcm)]


def mf_tx(symbols):
    with _state("bell_mf_tx", None) as state:
        return _generate("bell_mf_tx", state, "".join(MF_SPELLING.get(s, s) for s in symbols))


def dtmf_rx(pcm):
    return _receive("dtmf_rx", pcm)


def dtmf_tx(keys, on=0.05, off=0.055):
    with _state("dtmf_tx", None) as state:
        library().dtmf_tx_set_timing(state, round(on * 1000), round(off * 1000))
        return _generate("dtmf_tx", state, keys)


def tty_rx(pcm):
    """The text heard. spandsp hands it over when the carrier drops."""
    pcm = np.pad(np.asarray(pcm, np.int16), (0, _BLOCK))
    bursts = []
    on_text = _ON_TEXT(lambda _, text, length: bursts.append(ctypes.string_at(text, length)))
    with _state("v18", None, 0, _BAUDOT_45, on_text, None) as state:
        library().v18_rx(state, pcm.ctypes.data, len(pcm))
    return b"".join(bursts).decode()


def tty_tx(text):
    blocks = []
    with _state("v18", None, 1, _BAUDOT_45, _ON_TEXT(), None) as state:
        assert library().v18_put(state, text.encode(), len(text)) == len(text), "spandsp queues 128 codes"
        # It stops only between calls, so the blocks must be short.
        while not blocks or len(blocks[-1]):
            block = np.empty(160, np.int16)
            blocks.append(block[: library().v18_tx(state, block.ctypes.data, len(block))])
    return np.concatenate(blocks)


def decode(codes, alaw=False):
    return _convert("g711_decode", np.ascontiguousarray(codes, np.uint8), np.int16, alaw)


def encode(pcm):
    return _convert("g711_encode", np.ascontiguousarray(pcm, np.int16), np.uint8, alaw=False)


@contextmanager
def _state(name, *arguments):
    state = getattr(library(), f"{name}_init")(*arguments)
    try:
        yield state
    finally:
        getattr(library(), f"{name}_free")(state)


def _convert(name, source, dtype, alaw):
    target = np.empty(len(source), dtype)
    with _state("g711", None, 0 if alaw else 1) as state:
        getattr(library(), name)(state, target.ctypes.data, source.ctypes.data, len(source))
    return target


def _generate(name, state, letters):
    unsent = getattr(library(), f"{name}_put")(state, letters.encode(), len(letters))
    assert unsent == 0, "spandsp queues at most 128 digits"
    blocks = []
    while not blocks or len(blocks[-1]):
        block = np.empty(_BLOCK, np.int16)
        blocks.append(block[: getattr(library(), name)(state, block.ctypes.data, _BLOCK)])
    return np.concatenate(blocks)


def _receive(name, pcm):
    pcm = np.pad(np.asarray(pcm, np.int16), (0, 800))
    heard, digits = "", ctypes.create_string_buffer(129)
    with _state(name, None, None, None) as state:
        for start in range(0, len(pcm), _BLOCK):
            block = pcm[start : start + _BLOCK]
            getattr(library(), name)(state, block.ctypes.data, len(block))
            getattr(library(), f"{name}_get")(state, digits, 128)
            heard += digits.value.decode()
    return heard
