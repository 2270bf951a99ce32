about: A location by SIP presence follows the caller until the call ends. The service comes by reference too.

phones:
  caller: {service: wireless, location: {lat: 35.78, lon: -78.64, uncertainty_m: 20, method: GPS}}
services: [lis]

steps:
  - lis locates: {phone: caller, by: presence}
  - lis describes: caller
  - caller calls
  - county answers
  - county sees: [LAT +35.780000, WPH2]
  - lis moves: {phone: caller, to: {lat: 35.79, lon: -78.64, uncertainty_m: 20, method: GPS}}
  - county bids
  - county sees: LAT +35.790000
  - lis has subscribers: 1
  - caller hangs up
  - lis has subscribers: 0
