# A rover makes three drives near the lander, under the Chinese VLBI network. See docs/studies/rover.md.

stations: {Bj: {site: MIYUN50}, Km: {site: KUNMING}, Sh: {site: SESHAN25}, Ur: {site: URUMQI}}

sources:
  CE3: {moon: {latitude: 44.1214 deg, longitude: 340.4884 deg, height: -2640 m}}

scans:
  - source: CE3
    start: 2013-12-21T18:00
    duration: 90 min
    every: 10 s
    measure: {same_beam: 1 ps, same_beam_rate: 2e-13}

campaign:
  seed: 1
  second:
    east: 2 m
    north: 9 m
    wander: 0.002 m/s          # the change of velocity in a second of driving
    slope: 0.1                 # of the ground, drawn anew for each drive
    drives:                    # headings are from north through east
      - {start: 2013-12-21T18:30, duration: 4 min, speed: 0.05 m/s, heading: 120 deg}
      - {start: 2013-12-21T18:50, duration: 5 min, speed: 0.05 m/s, heading: 180 deg}
      - {start: 2013-12-21T19:10, duration: 4 min, speed: 0.05 m/s, heading: 240 deg}
