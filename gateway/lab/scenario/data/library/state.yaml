about: A routing proxy is told when a PSAP's trunks are full, and when a span fails.

gateway:
  groups.county.trunks: [t1:1]

phones: [caller]

steps:
  - gateway notifies: {element: Normal, service: Normal, queue: Active}
  - caller calls
  - gateway notifies: {psap: county, element: Normal, service: Overloaded, queue: Full}
  - gateway notifies: {psap: police, queue: Active}
  - caller hangs up
  - t2 fails
  - gateway notifies: {psap: police, service: Down, queue: Inactive}
  - gateway notifies: {element: ServiceDisruption, service: Partial, queue: Active}
