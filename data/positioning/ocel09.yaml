# A day like session OCEL-09 (Zhang 2019, chapter 8): ten stations, about 700 lander delays at 1 ns, and
# nearby quasars in between. Nothing is observed in the middle of the day. See docs/studies/ocel09.md.

stations: {Bd: {}, Ft: {}, Hh: {}, Ho: {}, Kk: {}, Ma: {}, Ny: {}, On: {}, Wz: {}, Zc: {}}

sources:
  CE3: {moon: {latitude: 44.1214 deg, longitude: 340.4884 deg, height: -2640 m}}

scans:
  - {source: 0507+179, start: 2016-01-20T17:00, duration: 10 h, every: 40 min, measure: {delay: 30 ps}}
  - {source: 0528+134, start: 2016-01-20T17:20, duration: 10 h, every: 40 min, measure: {delay: 30 ps}}
  - {source: CE3, start: 2016-01-20T17:05, duration: 9.5 h, every: 22 min, measure: {delay: 1 ns}}
  - {source: 0536+145, start: 2016-01-21T10:00, duration: 7 h, every: 40 min, measure: {delay: 30 ps}}
  - {source: 0528+134, start: 2016-01-21T10:20, duration: 7 h, every: 40 min, measure: {delay: 30 ps}}
  - {source: CE3, start: 2016-01-21T10:05, duration: 6.5 h, every: 22 min, measure: {delay: 1 ns}}

campaign:
  seed: 1
  clocks: {offset: 1 us, rate: 1e-13, walk: 50 ps}    # a walk is the change in one hour
  wet: {offset: 5 cm, walk: 10 mm}
  outliers: {share: 1 %, size: 20}
