errata:
  weak: EM-4 is weakly unstable, fitted or not, so it cannot stay on the orbit for 112.5 periods at any frequency.

energy:
  title: Five periods of the orbit with e = 0.2; TF is one trig fit
  problem: two_body
  settings: {method: lmef, step: 0.075, until: 419*0.075, set: {e: 0.2}, option: {preset: em4}}
  picture: drift
  columns:
    energy error: {measure: relative_drift, band: [0.98*expected, 1.02*expected]}
    gain in energy: {measure: energy_gain, band: [0.98*expected, 1.02*expected]}
    gain in angular momentum: {measure: momentum_gain, band: [0.98*expected, 1.02*expected]}
  rows:
    - {case: EM-4, expected: {energy error: 2.286e-2}}
    - {case: EM-4 TF with ω = 1, settings: {option: {frequency: 1}}, expected: {energy error: 8.490e-3}}
    - case: EM-4 TF with ω = r^(-3/2)
      settings: {option: {frequency: r^(-3/2)}}
      against: {option: {frequency: default}}
      printed: {gain in energy: almost 10, gain in angular momentum: almost 10}
      expected: {energy error: 3.401e-3, gain in energy: 6.7, gain in angular momentum: 8.5}

figure1:
  title: 112.5 periods of the orbit with e = 0.2; an orbit is lost when its energy is 10 % off
  problem: two_body
  settings: {method: lmef, step: 0.075, until: 9425*0.075, set: {e: 0.2}, option: {preset: em4}}
  picture: orbit
  columns:
    period when lost: {measure: lost, band: [11, 12.5], erratum: weak}
  rows:
    - {case: EM-4, printed: {period when lost: leaves the orbit}, band: {period when lost: [10, 11]}, erratum: {period when lost: none}}
    - {case: EM-4 TF with ω = 1, settings: {option: {frequency: 1}}, printed: {period when lost: stays on the orbit}}
    - {case: EM-4 TF with ω = r^(-3/2), settings: {option: {frequency: r^(-3/2)}}, printed: {period when lost: stays on the orbit}}

figure2:
  title: 7.5 periods of the orbit with e = 0.75
  problem: two_body
  settings: {method: lmef, step: 0.01, until: 4712*0.01, set: {e: 0.75}}
  picture: orbit
  columns:
    period when lost: {measure: lost, band: [0.8, 0.9]}
    energy error: {measure: relative_drift, band: [0.98*expected, 1.02*expected]}
    position error: {measure: position_error, band: [0.98*expected, 1.02*expected]}
  rows:
    - {case: EM-7, settings: {option: {preset: em7}}, printed: {period when lost: leaves the orbit}}
    - {case: EM-7 TF with ω = 1, settings: {option: {preset: em7, frequency: 1}}, printed: {period when lost: leaves the orbit}}
    - case: BDF-5, which has 4 steps
      settings: {option: {preset: bdf5-paper}}
      printed: {energy error: stays on the orbit}
      expected: {energy error: 1.486e-3, position error: 1.18e-2}
    - {case: BDF with 5 steps, settings: {option: {kind: bdf, steps: 5}}, expected: {energy error: 6.76e-4, position error: 4.12e-3}}

circle:
  title: Ten periods of the circular orbit, on which a trig fit is exact
  problem: two_body
  settings: {method: lmef, step: 0.075, until: 838*0.075, set: {e: 0}}
  picture: drift
  columns:
    energy error: {measure: relative_drift, band: [0.98*expected, 1.02*expected]}
  rows:
    - {case: EM-4, settings: {option: {preset: em4}}, expected: {energy error: 2.54e-2}}
    - {case: EM-4 TF, settings: {option: {preset: em4, frequency: 1}}, band: {energy error: [0, 1e-11]}}
    - {case: BDF-5, settings: {option: {preset: bdf5-paper}}, expected: {energy error: 1.97e-4}}
    - {case: BDF-5 TF, settings: {option: {preset: bdf5-paper, frequency: 1}}, band: {energy error: [0, 1e-11]}}
