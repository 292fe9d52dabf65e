figure1:
  title: The oscillator for 100 periods, with 40 steps a period and 3 sweeps
  problem: oscillator_pq
  settings: {method: gauss-radau}
  picture: drift
  columns: &energy
    energy error: {measure: relative_drift, band: [0, 2e-14]}
  rows:
    - {settings: {step: 2*pi/40, option: {iterations: 3}}, printed: {energy error: of the order of 1e-16}}

figure2:
  title: The same with 10 steps a period and 5 sweeps
  problem: oscillator_pq
  settings: {method: gauss-radau}
  picture: drift
  columns: *energy
  rows:
    - {settings: {step: 2*pi/10, option: {iterations: 5}}, printed: {energy error: of the order of 1e-16}}

open-problem:
  title: The same with the loop ended dynamically, which the paper leaves open
  problem: oscillator_pq
  settings: {method: gauss-radau}
  picture: drift
  columns: *energy
  rows:
    - {settings: {step: 2*pi/40}, printed: {energy error: sought}}
    - {settings: {step: 2*pi/10}, printed: {energy error: sought}}
