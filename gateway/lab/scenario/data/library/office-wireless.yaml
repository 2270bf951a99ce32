about: Twenty digits come in on Feature Group D. The ESRD goes out on 8 digits, with the callback on the screen.

gateway:
  routing.default: police
  groups.police.wireless: ncas

offices:
  mobile: {format: fgd}

steps:
  - mobile calls: {callback: 202-555-0142, key: 919-211-0007}
  - police receives: KP 0 2110007 ST
  - police sees: 202-555-0142
  - police answers
  - mobile is answered
  - mobile hears: police
  - police hangs up
  - mobile is released
  - gateway is idle
