# Chang'E-2 at 100 × 100 km, from minutes of tracking. See docs/studies/orbit-short-arcs.md.

spacecraft: CE2
stations:                      # the ranging sites, placed to a few kilometres; the others are in the catalogue
  Kashi: {position: [1150459, 4870583, 3942883]}
  Qingdao: {position: [-2600147, 4449619, 3745263]}
orbit:
  epoch: 2010-10-23T13:00:00
  centre: moon
  periapsis: 100 km
  apoapsis: 100 km
  inclination: 90 deg
  node: 25 deg
  anomaly: -40 deg
forces: {gravity: synthetic, degree: 165, area_to_mass: 0.012}

fit:
  errors: {range: 3 m, delay: 3.3 ns, rate: 0.33 ps/s}      # the paper's weights
  weights: stated
  estimate: {radiation: 0.3, range_bias: 10 m}
  predict: 3 h

simulate:
  seed: 1
  forces: {radiation: 1.4}
  gravity_error: 1e-9          # in each coefficient
  range_biases: {Kashi: 4 m, Qingdao: -3 m}
  clocks: {offset: 2 ns}      # what calibration leaves
  scans:
    - {stations: [Kashi, Qingdao], start: 2010-10-23T13:00:00, duration: 7 h, every: 10 s, measure: {range: 1 m}}
    - stations: [Sh, Bj, Km, Ur]
      start: 2010-10-23T13:00:00
      duration: 7 h
      every: 10 s
      measure: {delay: 1.5 ns, rate: 0.3 ps/s}

cases:                         # the arcs start one revolution apart, on the near side
  15 min, range alone: {use: range, arcs: &short {length: 15 min, every: 118 min}}
  15 min, range and VLBI: {arcs: *short}
  30 min, range alone: {use: range, arcs: &middle {length: 30 min, every: 118 min}}
  30 min, range and VLBI: {arcs: *middle}
  3 h, range alone: {use: range, arcs: &long {length: 3 h, every: 118 min}}
  3 h, range and VLBI: {arcs: *long}
