# From recordings to a position. The correlator is told a site that is 100 m wrong, and nothing of the
# clocks. The truth is 60 m east and 80 m south of the site below. See docs/studies/recordings.md.

stations: {Bd: {}, Hh: {}, Ny: {}, Wz: {}}

sources:
  CE3:
    moon: {latitude: 44.1214 deg, longitude: 340.4884 deg, height: -2640 m}
    tones: [8450.75 MHz, 8466.15 MHz, 8473.85 MHz, 8489.25 MHz]

bands: {edges: [8449.75 MHz, 8465.15 MHz, 8472.85 MHz, 8488.25 MHz], width: 2 MHz}

scans:
  - {source: 0507+179, start: 2016-01-20T18:00:00, duration: 1 s}
  - {source: CE3, start: 2016-01-20T18:01:00, duration: 1 s}
  - {source: 0507+179, start: 2016-01-20T18:02:00, duration: 1 s}
  - {source: CE3, start: 2016-01-20T18:03:00, duration: 1 s}
  - {source: 0507+179, start: 2016-01-20T18:04:00, duration: 1 s}

nChan: 128
tInt: 0.125 s

simulate:
  seed: 1
  sources:
    CE3:
      level: 46 dB-Hz
      offset: {east: 60 m, north: -80 m}
    0507+179: {correlation: 0.05}
  stations:
    Bd: {clock: {offset: 18 ns, rate: 1.5e-11}, zenith_delay: 5 cm}
    Hh: {clock: {offset: -9 ns, rate: 4e-12}, zenith_delay: -3 cm}
    Ny: {clock: {offset: -25 ns, rate: -2e-11}}
    Wz: {clock: {offset: 6 ns, rate: 8e-12}, zenith_delay: 8 cm}
