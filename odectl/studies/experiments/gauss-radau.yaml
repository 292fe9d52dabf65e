claims:
  of the order of 1e-16: [0, 5e-15]  # the paper's last sentence counts 1e-15 as the same

differences:
  drift: From a plain extrapolation of the last step, five sweeps of p and then q leave a drift of 1.4e-16 a period, so the claim holds only for some tens of periods. The paper gives neither its span nor how it starts a step.

figure1:
  title: The oscillator for 100 periods, with 40 steps a period and 3 sweeps
  problem: oscillator_pq
  settings: {method: gauss-radau}
  panels: &energy [{draw: relative error of the energy}]
  columns: &columns
    energy error: {measure: relative_drift, band: [0, 1e-14]}
    sweeps a step: {measure: sweeps, band: [0.97*expected, 1.03*expected]}
    FCN: {measure: fcn, band: [0.97*expected, 1.03*expected]}
  rows:
    - settings: {step: 2*pi/40, option: {iterations: 3}}
      printed: {energy error: of the order of 1e-16}
      expected: {sweeps a step: 3, FCN: 88000}
    - settings: {step: 2*pi/40, option: {iterations: 3, sweep: p-then-q}}
      printed: {energy error: of the order of 1e-16}
      expected: {sweeps a step: 3, FCN: 88000}
    - {settings: {step: 2*pi/40, option: {iterations: 1}}, band: {energy error: [1.65e-12, 1.77e-12]}}

figure2:
  title: The oscillator for 100 periods, with 10 steps a period and 5 sweeps
  problem: oscillator_pq
  settings: {method: gauss-radau}
  panels: *energy
  columns: *columns
  rows:
    - settings: {step: 2*pi/10, option: {iterations: 5}}
      printed: {energy error: of the order of 1e-16}
      expected: {sweeps a step: 5, FCN: 36000}
    - settings: {step: 2*pi/10, option: {iterations: 5, sweep: p-then-q}, digits: 20}  # rounding would blur the drift
      printed: {energy error: of the order of 1e-16}
      expected: {sweeps a step: 5, FCN: 36000}
      band: {energy error: [1.4e-14, 1.5e-14]}
      why: {energy error: drift}
    - {settings: {step: 2*pi/10, option: {iterations: 3}}, band: {energy error: [1.35e-10, 1.39e-10]}}

open-problem:
  title: The loop ended dynamically, which the paper leaves open; the cost of each kind of sweep
  problem: oscillator_pq
  settings: {method: gauss-radau}
  panels: *energy
  columns: *columns
  rows:
    - {settings: {step: 2*pi/40}, band: &round_off {energy error: [0, 2e-14]}, expected: {sweeps a step: 2.96, FCN: 86800}}
    - {settings: {step: 2*pi/10}, band: *round_off, expected: {sweeps a step: 5.86, FCN: 42000}}
    - {settings: {step: 2*pi/40, option: {sweep: p-then-q}}, band: *round_off, expected: {sweeps a step: 3, FCN: 88000}}
    - {settings: {step: 2*pi/10, option: {sweep: p-then-q}}, band: *round_off, expected: {sweeps a step: 6, FCN: 43000}}
