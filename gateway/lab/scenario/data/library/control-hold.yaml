about: An office's caller hangs up and is held. Low tone says so, and ringback fetches the caller.

gateway:
  groups.county: {hold: yes, hook_status: yes, ringback: *99}

offices:
  larkfield: {hold: yes}

steps:
  - larkfield calls
  - county answers
  - county hears: larkfield
  - larkfield hangs up
  - county hears: low tone
  - county flashes
  - county dials: *99
  - larkfield is rung back
  - county hears: ringing
  - larkfield picks up
  - county hears: larkfield
  - gateway records: {transfer: rang back}
  - larkfield hangs up
  - county hears: low tone
  - county hangs up
  - larkfield is released
  - gateway is idle
