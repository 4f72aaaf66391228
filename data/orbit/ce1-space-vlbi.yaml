# An antenna on a Chang'E-1-like transfer observes quasars with the ground. See docs/studies/orbit-space-vlbi.md.

spacecraft: CE1
orbit:
  epoch: 2007-10-31T09:28:00
  centre: earth
  periapsis: 600 km
  apoapsis: 405000 km
  inclination: 31 deg
  node: 355 deg
  argument: 354 deg

fit:
  estimate: {pole: 1 mas, ut1: 0.1 ms, nutation: 0.3 mas, clock: 1 us, wet: 0.05 m}

simulate:
  seed: 1
  first_guess: {position: 1 km, velocity: 0.05 m/s}
  eop: {pole: 1 mas, ut1: 0.1 ms, nutation: 0.3 mas}
  clocks: {offset: 100 ns}
  wet: {offset: 0.03 m}
  scans: &scan                 # the spacecraft is a station, and takes the sources in turn
    stations: [CE1, Sh, Bj, Km, Ur, WETTZELL, KOKEE]
    source: [0552+398, 3C273, 0059+581, 0727-115, 1803+784, 1741-038, 0420-014]
    start: 2007-11-02T00:00:00
    duration: 5500 s           # 1,100 epochs
    every: 5 s
    measure: {delay: 50 ps}

cases:
  baseline: {}
  31 October: {scans: {<<: *scan, start: 2007-10-31T23:00:00}}
  4 November: {scans: {<<: *scan, start: 2007-11-04T00:00:00}}
  4 stations: {scans: {<<: *scan, stations: [CE1, Sh, Bj, Km, Ur]}}
  8 stations: {scans: {<<: *scan, stations: [CE1, Sh, Bj, Km, Ur, WETTZELL, KOKEE, HARTRAO, HOBART26]}}
  10 stations:
    scans: {<<: *scan, stations: [CE1, Sh, Bj, Km, Ur, WETTZELL, KOKEE, HARTRAO, HOBART26, WESTFORD, FORTLEZA]}
  300 epochs: {scans: {<<: *scan, duration: 1500 s}}
  2,300 epochs: {scans: {<<: *scan, duration: 11500 s}}
  5,300 epochs: {scans: {<<: *scan, duration: 26500 s}}
  1 source: {scans: {<<: *scan, source: 0552+398}}
  3 sources: {scans: {<<: *scan, source: [0552+398, 3C273, 0059+581]}}
  5 sources: {scans: {<<: *scan, source: [0552+398, 3C273, 0059+581, 0727-115, 1803+784]}}
  9 sources:
    scans:
      <<: *scan
      source: [0552+398, 3C273, 0059+581, 0727-115, 1803+784, 1741-038, 0420-014, 0537-441, 2145+067]
