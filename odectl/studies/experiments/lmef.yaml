claims:
  almost 10: [5, 10]
  leaves the orbit: [0, 112.5]  # the period when lost
  1 + e: [1.74, 1.76]
  stays on the orbit: [0, 0.1]  # the energy error

proofs:
  cube: The printed pull -x/r has the potential r, whose conserved energy lets the body go out to r = 3.73; an ellipse with e = 0.75 ends at 1.75. The pull must be -x/r^3.

differences:
  weak: EM-4 is weakly unstable, fitted or not. The paper gives no ω, and with each that we tried the orbit is lost by period 13.

other runs:
  shorter: The paper claims this for 112.5 periods, and gives no ω. Ours is for five, before the orbit is lost, and for the better of two frequencies.

energy:
  title: Five periods of the orbit with e = 0.2; TF is one trig fit
  problem: two_body
  settings: {method: lmef, step: 0.075, until: 419*0.075, set: {e: 0.2}, option: {preset: em4}}
  panels: &four
    - {title: "(a) position, while it is in sight", draw: orbit}
    - {title: (b) energy, draw: relative error of the energy}
    - {title: (c) momentum, draw: relative error of the momentum}
    - {title: (d) angular momentum, draw: relative error of the angular momentum}
  columns:
    energy error: {measure: relative_drift, band: &near [0.98*expected, 1.02*expected]}
    angular momentum error: {measure: angular_drift, band: *near}
    gain in energy: {gain: relative_drift, band: *near, why: shorter}
    gain in angular momentum: {gain: angular_drift, band: *near, why: shorter}
  rows:
    - {case: EM-4, expected: {energy error: 2.286e-2, angular momentum error: 8.782e-3}}
    - case: EM-4 TF with ω = 1
      settings: {option: {frequency: 1}}
      against: {option: {frequency: default}}
      expected: {energy error: 8.490e-3, angular momentum error: 2.240e-3, gain in energy: 2.69, gain in angular momentum: 3.92}
    - case: EM-4 TF with ω = r^(-3/2)
      settings: {option: {frequency: r^(-3/2)}}
      against: {option: {frequency: default}}
      printed: {gain in energy: almost 10, gain in angular momentum: almost 10}
      expected: {energy error: 3.401e-3, angular momentum error: 1.030e-3, gain in energy: 6.7, gain in angular momentum: 8.5}

figure1:
  title: 112.5 periods of the orbit with e = 0.2; an orbit is lost when its energy is 10 % off
  problem: two_body
  settings: {method: lmef, step: 0.075, until: 9425*0.075, set: {e: 0.2}, option: {preset: em4}}
  panels: *four
  columns:
    period when lost: {measure: lost, band: [11, 12.5], why: weak, claims: {stays on the orbit: [inf, inf]}}
  rows:
    - {case: EM-4, printed: {period when lost: leaves the orbit}, band: {period when lost: [10, 11]}}
    - {case: EM-4 TF with ω = 1, settings: {option: {frequency: 1}}, printed: {period when lost: stays on the orbit}}
    - {case: EM-4 TF with ω = r^(-3/2), settings: {option: {frequency: r^(-3/2)}}, printed: {period when lost: stays on the orbit}}

figure2:
  title: 7.5 periods of the orbit with e = 0.75
  problem: two_body
  settings: {method: lmef, step: 0.01, until: 4712*0.01, set: {e: 0.75}}
  panels: [{draw: orbit, rows: [1, 2, 3]}]
  columns:
    period when lost: {measure: lost, band: [0.8, 0.9]}
    energy error: {measure: relative_drift, band: *near}
    position error: {measure: position_error, band: *near}
  rows:
    - {case: EM-7, settings: {option: {preset: em7}}, printed: {period when lost: leaves the orbit}}
    - {case: EM-7 TF with ω = 1, settings: {option: {preset: em7, frequency: 1}}, printed: {period when lost: leaves the orbit}}
    - case: BDF-5, which has 4 steps
      settings: {option: {preset: bdf5-paper}}
      printed: {energy error: stays on the orbit}
      expected: {energy error: 1.486e-3, position error: 1.18e-2}
    - {case: BDF with 5 steps, settings: {option: {kind: bdf, steps: 5}}, expected: {energy error: 6.76e-4, position error: 4.12e-3}}
    - {case: explicit Adams with 6 steps, settings: {option: {kind: explicit, steps: 6}}, expected: {energy error: 2.6e-4}}

circle:
  title: Ten periods of the circular orbit, on which a trig fit is exact
  problem: two_body
  settings: {method: lmef, step: 0.075, until: 838*0.075, set: {e: 0}}
  panels: [{draw: relative error of the energy}]
  columns:
    energy error: {measure: relative_drift, band: *near}
  rows:
    - {case: EM-4, settings: {option: {preset: em4}}, expected: {energy error: 2.54e-2}}
    - {case: EM-4 TF, settings: {option: {preset: em4, frequency: 1}}, band: {energy error: [0, 1e-11]}}
    - {case: BDF-5, settings: {option: {preset: bdf5-paper}}, expected: {energy error: 1.97e-4}}
    - {case: BDF-5 TF, settings: {option: {preset: bdf5-paper, frequency: 1}}, band: {energy error: [0, 1e-11]}}

equations:
  title: The equations of motion as printed, which should give an ellipse with e = 0.75
  settings: {method: taylor, digits: 20, tol: 1e-8, points: 101}
  problem:
    span: [0, 4]
    let: {r: sqrt(x^2 + y^2)}
    equations: {x'': -x/r, y'': -y/r}
    initial: {x: 0.25, x': 0, y: 0, y': sqrt(7)}
  columns:
    farthest distance: {measure: farthest, band: *near, why: cube}
  rows:
    - {printed: {farthest distance: 1 + e}, expected: {farthest distance: 3.73}}
