# Chang'E-2 on its way to the Moon: ΔDOR against plain VLBI. See docs/studies/orbit-delta-dor.md.

spacecraft: CE2
stations:                      # the ranging sites, placed to a few kilometres; the others are in the catalogue
  Kashi: {position: [1150459, 4870583, 3942883]}
  Qingdao: {position: [-2600147, 4449619, 3745263]}
orbit:
  epoch: 2010-10-01T11:25:00
  centre: earth
  periapsis: 200 km
  apoapsis: 380000 km
  inclination: 28.5 deg
  node: 348 deg
forces: {area_to_mass: 0.012}

fit:
  estimate: {range_bias: 10 m}
  weights: stated
  arcs: {length: 15 min, every: 40 min}

simulate:
  seed: 1
  first_guess: {position: 2 km, velocity: 0.5 m/s}
  range_biases: {Kashi: 4 m, Qingdao: -3 m}
  clocks: {offset: 2 ns, walk: 1 ns}      # what calibration before and after the pass leaves
  wet: {offset: 0.03 m, walk: 0.01 m}
  scans:
    - &range {stations: [Kashi, Qingdao], start: 2010-10-03T02:00:00, duration: 3 h, every: 10 s, measure: {range: 1 m}}
    - &vlbi
      stations: [Sh, Bj, Km, Ur]
      start: 2010-10-03T02:00:00
      duration: 3 h
      every: 10 s
      measure: {delay: 1.5 ns, rate: 0.3 ps/s}

cases:
  VLBI and range: {}
  ΔDOR and range:
    scans:
      - *range
      - {<<: *vlbi, every: 1 min, measure: {delay: 0.1 ns, rate: 0.2 ps/s}}
      - {<<: *vlbi, source: 3C273, start: 2010-10-03T01:57:30, every: 5 min, measure: {delay: 0.1 ns, rate: 0.1 ps/s}}
  range alone: {use: range}
