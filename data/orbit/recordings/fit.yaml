# A better orbit from the delays of job.yaml.

spacecraft: CE2
orbit: wrong.oem
observations: delays.csv
fit:
  estimate: {position: 1 km, velocity: 1 m/s}
