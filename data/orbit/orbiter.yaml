# Six hours of a lunar orbiter, with a manoeuvre, tracked by range and ΔDOR. docs/orbits.md describes every key.
# The observations are simulated. For real ones, replace 'simulate' with 'observations: [delays.csv, ranges.tdm]'.

spacecraft: CE2
orbit:                         # or an OEM
  epoch: 2010-10-23T13:00:00
  centre: moon
  periapsis: 100 km
  apoapsis: 100 km
  inclination: 90 deg
  node: 55 deg
forces: {area_to_mass: 0.012}  # with no 'gravity', the built-in field of degree 4
manoeuvres:
  - {start: 2010-10-23T16:00:00, duration: 30 s, delta_v: [0, 2, 0]}

fit:
  estimate: {radiation: 0.3, range_bias: 10 m}
  predict: 1 h

simulate:
  seed: 1
  range_biases: {Km: 4 m, Ur: -3 m}
  clocks: {offset: 1 us, rate: 1e-12}
  scans:
    - {stations: [Km, Ur], start: 2010-10-23T13:00:00, duration: 6 h, every: 1 min, measure: {range: 1 m}}
    - &vlbi
      stations: [Sh, Bj, Km, Ur]
      start: 2010-10-23T13:02:30
      duration: 6 h
      every: 5 min
      measure: {delay: 0.2 ns, rate: 0.3 ps/s}
    - {<<: *vlbi, source: 0235+164, start: 2010-10-23T13:00:00, measure: {delay: 0.1 ns, rate: 0.1 ps/s}}
