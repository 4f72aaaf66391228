# Four OCEL stations observe the Chang'E-3 lander and a nearby quasar, in the bands of session OCEL-09.
# The recordings are simulated. docs/jobs.md describes every key.

stations:                      # positions come from the catalogue
  Bd: {}
  Ny: {}
  On: {clock: {offset: 1.2 us, rate: 3e-14}}
  Wz: {}

sources:
  CE3:
    moon: {latitude: 44.1214 deg, longitude: 340.4884 deg, height: -2640 m}
    tones: [8450.75 MHz, 8466.15 MHz, 8470 MHz, 8473.85 MHz, 8489.25 MHz]
  0507+179: {ra: 05h10m02.36913s, dec: +18d00m41.5816s}

bands: {edges: [8448.75 MHz, 8464.15 MHz, 8468 MHz, 8471.85 MHz, 8487.25 MHz], width: 4 MHz}

scans:
  - {source: 0507+179, start: 2016-01-20T17:09:30, duration: 1 s}
  - {source: CE3, start: 2016-01-20T17:10:30, duration: 4 s}
  - {source: 0507+179, start: 2016-01-20T17:11:30, duration: 1 s}

nChan: 128
tInt: 0.25 s

simulate:                      # the truth, which the correlator is not told
  seed: 1
  sources:
    CE3:
      level: {Bd: 44 dB-Hz, Ny: 39 dB-Hz, On: 40 dB-Hz, Wz: 41 dB-Hz}      # of each DOR tone
      carrier: {Bd: 54 dB-Hz, Ny: 49 dB-Hz, On: 50 dB-Hz, Wz: 51 dB-Hz}
      offset: {east: 20 m, north: -30 m}
    0507+179: {correlation: 0.03}
  stations:
    Bd: {clock: {offset: 18 ns, rate: 1.5e-11}}
    Ny: {clock: {offset: -25 ns, rate: -2e-11}}
    On: {clock: {offset: 6 ns, rate: 8e-12}}
