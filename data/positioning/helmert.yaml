# The Chinese VLBI network follows the lander for four nights, a delay every 5 s, as in Liu et al. (2020).
# All state 1 ns, but the true noise follows that paper's weights (table 3). See docs/studies/helmert.md.

stations: {Bj: {site: MIYUN50}, Km: {site: KUNMING}, Sh: {site: SESHAN25}, Ur: {site: URUMQI}}

sources:
  CE3: {moon: {latitude: 44.1214 deg, longitude: 340.4884 deg, height: -2640 m}}

scans:
  - {source: CE3, start: 2013-12-20T10:00, duration: 4 d, every: 5 s, measure: {delay: 1 ns}}

model:
  without: [dry, wet]          # as after calibration

campaign:
  seed: 1
  min_elevation: 12.5 deg
  baselines:
    Bj-Km: {noise: 1.00}
    Bj-Ur: {noise: 0.83}
    Bj-Sh: {noise: 0.59}
    Km-Ur: {noise: 0.63}
    Km-Sh: {noise: 0.46}
    Sh-Ur: {noise: 0.44}
