about: A text-only caller and the PSAP's TTY type to each other. Text typed before the answer is kept.

phones: [caller]

steps:
  - caller calls: {media: text}
  - caller types: Fire at 12 Alder
  - county answers
  - county reads: FIRE AT 12 ALDER
  - county types: ON OUR WAY GA
  - caller reads: ON OUR WAY GA
