# Half an hour of delays and ranges to a lander at 30° N, 40° E, with 0.1 ns of bias on every baseline,
# after the Chang'E-3 positioning simulation of Shanghai Observatory. See docs/studies/delay-bias.md.

stations: {Sh: {site: SESHAN25}, Bj: {site: MIYUN50}, Km: {site: KUNMING}, Ur: {site: URUMQI}}

sources:
  CE3: {moon: {latitude: 30 deg, longitude: 40 deg, height: 0 m}}

scans:
  - {source: CE3, start: 2012-10-01T17:00, duration: 30 min, every: 5 s, measure: {delay: 1 ns}}
  - {source: CE3, start: 2012-10-01T17:00, duration: 30 min, every: 5 s, measure: {range: 1 m}, stations: [Sh, Ur]}

model:
  without: [dry, wet]          # as after calibration

campaign:
  seed: 1
  baselines:                   # a bias adds to the second station's arrival minus the first's
    Sh-Bj: {bias: 0.1 ns}
    Sh-Km: {bias: 0.1 ns}
    Sh-Ur: {bias: 0.1 ns}
    Bj-Km: {bias: 0.1 ns}
    Bj-Ur: {bias: 0.1 ns}
    Km-Ur: {bias: 0.1 ns}
