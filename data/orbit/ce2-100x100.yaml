# Chang'E-2 at 100 × 100 km: 18 h arcs that overlap by 2 h. See docs/studies/orbit-long-arcs.md.

spacecraft: CE2
stations:                      # the ranging sites, placed to a few kilometres; the others are in the catalogue
  Kashi: {position: [1150459, 4870583, 3942883]}
  Qingdao: {position: [-2600147, 4449619, 3745263]}
orbit:
  epoch: 2010-10-22T12:00:00
  centre: moon
  periapsis: 100 km
  apoapsis: 100 km
  inclination: 90 deg
  node: 40 deg
forces: {gravity: synthetic, degree: 165, area_to_mass: 0.012}

fit:
  errors: {range: 3 m, delay: 3.3 ns, rate: 0.33 ps/s}      # the paper's weights
  weights: stated
  estimate: {radiation: 0.3, range_bias: 10 m}
  arcs: {length: 18 h, overlap: 2 h}

simulate:
  seed: 1
  forces: {radiation: 1.4}
  gravity_error: 1e-9          # in each coefficient
  range_biases: {Kashi: 4 m, Qingdao: -3 m}
  clocks: {offset: 1 ns}      # what calibration leaves
  scans:
    - {stations: [Kashi, Qingdao], start: 2010-10-22T12:00:00, duration: 66 h, every: 1 min, measure: {range: 1 m}}
    - stations: [Sh, Bj, Km, Ur]
      start: 2010-10-22T12:00:00
      duration: 66 h
      every: 1 min
      measure: {delay: 0.3 ns, rate: 0.3 ps/s}

cases:
  range alone: {use: range}
  range and VLBI: {}
  range and VLBI, degree 100: {degree: 100}
