about: What the caller and the PSAP's TTY type reaches the recorder as real-time text.

phones: [caller]
services: [recorder]

steps:
  - caller calls: {media: text}
  - caller types: Fire at 12 Alder
  - county answers
  - county reads: FIRE AT 12 ALDER
  - county types: ON OUR WAY GA
  - recorder reads: Fire at 12 Alder
  - recorder reads: ON OUR WAY GA
  - gateway alarms: none
