errata:
  exact: The multistep formulas as printed are not exact on this problem; fitting cos and sin as well as a polynomial makes them so.

problem1:
  title: Lambert's stiff problem at 100 digits (Figures 1 and 2)
  problem: lambert
  picture: error
  columns:
    largest error: {measure: max_error, band: [0, 1e-95]}
  rows:
    - {settings: {method: tseries}, printed: {largest error: exact}}
    - {settings: {option: {mode: explicit}}, printed: {largest error: exact}, erratum: {largest error: exact}}
    - {settings: {option: {mode: implicit}}, printed: {largest error: exact}, erratum: {largest error: exact}}
    - {settings: {option: {mode: pc}}, printed: {largest error: exact}, erratum: {largest error: exact}}
    - {settings: {method: tseries, digits: double}, band: {largest error: [0, 2e-13]}}
    - {settings: {digits: double}, band: {largest error: [0, 2e-13]}}

problem2:
  title: Duffing's equation at 40 digits (Figures 3 and 4)
  problem: duffing
  picture: drift
  columns: &errors
    drift of H: {measure: drift}
    end error: {measure: error}
    error of the cosines: {measure: unforced_error, band: [0, 1e-36]}
  rows:
    - {settings: {method: tseries}, band: {drift of H: [0, 5e-22], end error: [0, 5e-22]}}
    - {settings: {option: {mode: pc}}, band: {drift of H: [0, 5e-20], end error: [0, 5e-20]}}
    - {settings: {option: {mode: implicit}}, band: {drift of H: [0, 5e-20], end error: [0, 5e-20]}}
    - {settings: {option: {mode: explicit}}, band: {drift of H: [0, 1e-16], end error: [0, 1e-16]}}
    - {settings: {option: {order: 5}}, band: {end error: [0, 3e-15]}}
    - {settings: {method: tseries, digits: double}, band: {end error: [0, 2e-13]}}
    - {settings: {digits: double}, band: {end error: [0, 2e-13]}}

figure5:
  title: A circular equatorial orbit with J2, at 40 digits
  problem: j2_circular
  picture: drift
  columns: *errors
  rows:
    - {settings: {method: tseries}, printed: {error of the cosines: exact}, band: {drift of H: [0, 5e-33], end error: [0, 2e-30]}}
    - {settings: {option: {mode: pc}}, printed: {error of the cosines: exact}, band: {drift of H: [0, 1e-22], end error: [0, 2e-20]}}
    - {settings: {option: {order: 12}}, band: {drift of H: [0, 5e-20]}}
    - {settings: {method: tseries, digits: double}, band: {end error: [0, 2e-13]}}
    - {settings: {digits: double}, band: {end error: [0, 2e-13]}}

figure6:
  title: The same with e = 0.99
  problem: j2_eccentric
  picture: drift
  columns: *errors
  rows:
    - {settings: {method: tseries}, printed: {error of the cosines: exact}, band: {drift of H: [0, 1e-35], end error: [0, 1e-33]}}
    - {settings: {option: {mode: pc}}, printed: {error of the cosines: exact}, band: {drift of H: [0, 2e-27], end error: [0, 1e-24]}}
    - {settings: {option: {order: 12}}, band: {drift of H: [0, 2e-23]}}
    - {settings: {method: tseries, digits: double}, band: {end error: [0, 2e-13]}}
    - {settings: {digits: double}, band: {end error: [0, 2e-13]}}

convergence:
  title: Duffing's equation to t = 10, order 4, from h = 0.05 to 0.025
  problem: duffing
  settings: {until: 10, step: 0.025, option: {order: 4}}
  columns:
    slope: {measure: slope, band: [expected - 0.3, expected + 0.3]}
  rows:
    - {settings: {method: tseries}, against: {step: 0.05}, printed: {slope: convergent}, expected: {slope: 4}}
    - {settings: {option: {mode: explicit}}, against: {step: 0.05}, printed: {slope: convergent}, expected: {slope: 4}}
    - {settings: {option: {mode: pc}}, against: {step: 0.05}, printed: {slope: convergent}, expected: {slope: 5}}
    - {settings: {option: {mode: implicit}}, against: {step: 0.05}, printed: {slope: convergent}, expected: {slope: 5}}

variable-step:
  title: Variable step and order, which the paper says are possible
  problem: lambert
  settings: {policy: adaptive, digits: double, method: tmultistep, option: {order: default}}
  columns:
    FCN: {measure: fcn}
    steps: {measure: ns}
    largest error: {measure: max_error}
    end error: {measure: error}
  rows:
    - {settings: {tol: 1e-6}, band: &lambert {FCN: [0, 200], largest error: [0, 2e-13]}}
    - {settings: {tol: 1e-9}, band: *lambert}
    - {settings: {tol: 1e-12}, band: *lambert}
    - {settings: {tol: 1e-90, digits: 100, points: 257}, band: &long {steps: [0, 100], largest error: [0, 1e-95]}}
    - {settings: {tol: 1e-90, digits: 100, points: 257, method: tseries}, band: *long}
    - {problem: fast_oscillator, settings: {tol: 1e-9, points: 1001}, band: {FCN: [0, 400], largest error: [0, 2e-8]}}
    - {problem: duffing, settings: {tol: 1e-9}, band: {FCN: [0, 2200], end error: [0, 5e-9]}}
    - {problem: duffing, settings: {tol: 1e-9, method: tseries}, band: {steps: [0, 190], end error: [0, 5e-9]}}
