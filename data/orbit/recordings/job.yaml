# Recordings of an orbiter, correlated with an orbit that is 200 m wrong. See docs/studies/orbit-recordings.md.

stations: {Sh: {}, Bj: {}, Km: {}, Ur: {}}
sources:
  CE2:
    oem: wrong.oem
    tones: [8450.75 MHz, 8466.15 MHz, 8473.85 MHz, 8489.25 MHz]
bands: {edges: [8450.5 MHz, 8465.9 MHz, 8473.6 MHz, 8489 MHz], width: 0.5 MHz}
scans:
  - {source: CE2, start: 2010-10-23T14:15:00, duration: 2 s}
  - {source: CE2, start: 2010-10-23T14:25:00, duration: 2 s}
  - {source: CE2, start: 2010-10-23T14:35:00, duration: 2 s}
  - {source: CE2, start: 2010-10-23T14:45:00, duration: 2 s}
  - {source: CE2, start: 2010-10-23T14:55:00, duration: 2 s}
nChan: 128
tInt: 0.125 s

simulate:
  seed: 1
  sources:
    CE2: {level: 42 dB-Hz, actual: {oem: true.oem}}
