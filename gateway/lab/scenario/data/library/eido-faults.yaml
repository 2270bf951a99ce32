about: With no EIDO to be had, a transferred call still rings, and the screen does not vouch for its number.

phones:
  caller: {location: {A3: Millpond, HNO: 12, RD: Alder, STS: St}}
  neighbour: {number: 919-555-0199}
services: [lis]

steps:
  - lis serves eido: {phone: caller, to: neighbour}
  - lis fails: nonsense
  - neighbour calls
  - county answers
  - county sees: ["TRANSFER: CONFIRM", NO LOCATION RECEIVED]
  - gateway alarms: eido_fetch_failed
  - lis recovers
  - county bids
  - gateway records: {callback: 919-555-0100}
  - county bids
  - county sees: [919-555-0100, 12 ALDER ST]
