about: An end office's CAMA call is routed like any other. Garbled digits take the default route, with the ESCO.

gateway:
  sources.larkfield: {esco: 456}

offices:
  larkfield: {source: larkfield}

steps:
  - larkfield calls: {callback: 919-555-0142}
  - county receives: KP 40 9195550142 STP
  - larkfield hears: ringing
  - county answers
  - larkfield hears: county
  - county hears: larkfield
  - larkfield hangs up
  - county is released

  - larkfield outpulses: KP 911 ST KP 0 555 ST
  - county receives: KP 40 0009110456 STP
