about: Two trunks give no wink, so the caller gets 500 with cause 41, and the proxy can try elsewhere.

gateway:
  groups.county.timers.wink_wait: 1

phones: [caller]

psaps:
  county: {wink: no}

steps:
  - caller calls
  - caller gets: 500
    headers: {Reason: cause=41}
  - gateway sends: seize
  - gateway sends: seize
  - gateway records: {outcome: failed}
