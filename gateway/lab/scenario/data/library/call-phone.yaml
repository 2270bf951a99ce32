about: What phones do. SRTP, a language, keys in each form, hold, a redirect, and a caller who vanishes.

gateway:
  sip.rtp_timeout: 5
  transfer.codes: {*21: sip:menu}

phones: [caller, menu, interpreter]

steps:
  - caller calls: {srtp: yes, language: es}
  - county answers
  - county sees: Spanish
  - caller is answered
  - caller dials: "11#"
    by: events
  - county receives keys: "11#"
  - caller dials: 2
    by: info
  - county receives keys: 2
  - caller holds
  - caller resumes
  - caller hears: county

  - county flashes
  - county dials: *21
  - menu redirects: interpreter
  - interpreter receives: {caller: caller, body: hlang-send:es}
  - interpreter answers
  - caller vanishes
  - county hears: interpreter
  - county dials: 4071
  - interpreter receives keys: 4071
    by: events
  - gateway sends: BYE
