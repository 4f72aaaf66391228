# Two antennas 0.621 m apart on the lander, seen on one baseline for the two spells of Zhang (2019,
# chapter 9). The stations' positions are approximate. See docs/studies/same-beam.md.

stations:
  Jiamusi: {position: [-2872.6 km, 3331.4 km, 4603.3 km]}
  Kashi: {position: [1150.3 km, 4869.9 km, 3943.0 km]}

sources:
  CE3: {moon: {latitude: 44.1214 deg, longitude: 340.4884 deg, height: -2640 m}}

scans:
  - {source: CE3, start: 2018-01-28T09:54, duration: 117 min, every: 1 s, measure: {same_beam: 0.225 ps}}
  - {source: CE3, start: 2018-01-29T10:54, duration: 73 min, every: 1 s, measure: {same_beam: 0.225 ps}}

model:
  without: ocean_loading       # it cancels between the two antennas

campaign:
  seed: 1
  frequency: 8489.25 MHz
  second: {east: 0.4817 m, north: -0.2478 m, up: -0.3037 m}
