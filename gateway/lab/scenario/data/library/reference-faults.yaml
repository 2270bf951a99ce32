about: A slow location server costs a call only its place, which a rebid brings once the server is back.

gateway:
  location.timeout: 2

phones:
  caller: {location: {A3: Millpond, HNO: 12, RD: Alder, STS: St}}
services: [lis]

steps:
  - lis locates: caller
  - lis fails: slow
  - caller calls
  - county answers
  - county sees: [919-555-0100, NO LOCATION RECEIVED]
  - gateway alarms: location_fetch_failed
  - lis recovers
  - county bids
  - gateway alarms: none
  - county bids
  - county sees: 12 ALDER ST
