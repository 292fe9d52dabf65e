claims:
  exact: [0, 1e-95]  # at 100 digits
  exact for such a force: [0, 1e-95]
  integrated exactly: [0, 1e-36]  # at 40 digits
  beats Maple's codes: [0, 1e-18]  # the tightest tolerance that they were given
  similar: [0.1, 10]  # a gain
  convergent: [1, inf]
  none: [0, 1e-15]

proofs:
  polynomial: Section 6 says that the multistep method is exact where the operator cancels the force. But Definitions 4 and 5 put a polynomial in the force's place, and D^2 + β^2 cancels no polynomial but 0. Fitting cos βt and sin βt as well makes them exact, as the rows above show.
  sign: With +2 x1 the stated solution leaves the residual -8 exp(-t) - 4 sin t in the first equation. It needs -2 x1.
  twelve: Along a solution the printed H has the derivative -24 J u^2 u', which is not 0. The coefficient of u^3 must be 4 J, not 12 J.

differences:
  series: With as many T-functions the series is a million times as accurate here, and far more on Problem 3. The paper's curves are lost from our copy.
  ten: Definition 5 with ten T-functions has five steps, and stays above the tolerance that LSODE was given. We have neither the paper's curves nor Maple's codes.

problem1:
  title: Lambert's stiff problem at 100 digits. With four T-functions no term reads the force, so Figures 1 and 2 are both the series
  problem: lambert
  panels:
    - {title: "Figures 1 and 2, four T-functions", draw: relative error of x, rows: [1, 10, 11]}
    - {title: "with two past values of the force", draw: relative error of x, rows: [4, 7, 10, 11]}
  columns:
    largest error: {measure: max_error, band: [0, 1e-95], why: polynomial}
    steps: {measure: ns, band: [expected, expected]}
  rows:
    - {settings: {method: tseries}, printed: {largest error: exact}, expected: {steps: 112}}
    - {settings: {option: {mode: explicit}}, band: &exact {largest error: [0, 1e-95]}}
    - {settings: {option: {mode: implicit}}, band: *exact}
    - {settings: {option: {mode: pc}}, band: *exact}
    - {settings: {option: {mode: explicit, formulas: printed}}, band: {largest error: [0.45, 0.47]}}
    - {settings: {option: {mode: implicit, formulas: printed}}, band: {largest error: [0.11, 0.12]}}
    - {settings: {option: {mode: pc, formulas: printed}}, printed: {largest error: exact for such a force}, band: {largest error: [0.11, 0.12]}}
    - {settings: {method: tseries, digits: double}, band: {largest error: [0, 2e-13]}}
    - {settings: {digits: double}, band: {largest error: [0, 2e-13]}}
    # SciPy's have only doubles, and so cannot take the tolerances that Maple's codes were given.
    - case: &lsoda_for SciPy's LSODA for LSODE
      settings: &lsoda {method: scipy-lsoda, policy: adaptive, digits: double, tol: 1e-13}
      band: {largest error: [5e-13, 1e-10]}
    - case: &bdf_for SciPy's BDF for MGEAR
      settings: &bdf {method: scipy-bdf, policy: adaptive, digits: double, tol: 1e-13}
      band: {largest error: [5e-13, 1e-10]}

problem2:
  title: Duffing's equation at 40 digits (Figures 3 and 4)
  problem: duffing
  panels:
    - {title: "Figure 3, the series", draw: error of H, rows: [2, 10, 11]}
    - {title: "Figure 4, predictor and corrector", draw: error of H, rows: [3, 4, 10, 11]}
  columns: &errors
    drift of H: {measure: drift, band: &near [0.95*expected, 1.05*expected]}
    end error: {measure: error, band: *near}
    gain over pc as printed: {gain: drift, band: *near, why: series}
    error of the cosines: {measure: unforced_error, band: [0, 1e-36]}
  rows:
    - {case: pc for one period, settings: {until: 2*pi}, expected: {drift of H: 7.39e-21}}
    - settings: {method: tseries}
      against: &printed {method: tmultistep, option: {mode: pc, formulas: printed, order: 5}}  # T_0 to T_9
      printed: {drift of H: beats Maple's codes, gain over pc as printed: similar}
      expected: {drift of H: 1.26e-22, end error: 1.0e-22, gain over pc as printed: 1.72e6}
    - case: pc, formulas printed, order 5
      settings: *printed
      printed: {drift of H: beats Maple's codes}
      expected: {drift of H: 2.17e-16}
      why: {drift of H: ten}
    - {settings: {option: {mode: pc}}, expected: {drift of H: 7.6e-21, end error: 8.9e-21}}
    - {settings: {option: {mode: implicit}}, expected: {drift of H: 7.6e-21, end error: 8.9e-21}}
    - {settings: {option: {mode: explicit}}, expected: {drift of H: 1.36e-17, end error: 1.12e-17}}
    - {settings: {option: {order: 5}}, expected: {end error: 1.8e-15}}
    - {settings: {method: tseries, digits: double}, band: &round_off {end error: [0, 2e-13]}}
    - {settings: {digits: double}, band: *round_off}
    - {case: *lsoda_for, settings: *lsoda, expected: {drift of H: 5e-12}, band: &by_version {drift of H: [expected/10, 10*expected]}}
    - {case: *bdf_for, settings: *bdf, expected: {drift of H: 8e-10}, band: *by_version}

figure5:
  title: A circular equatorial orbit with J2, at 40 digits
  problem: j2_circular
  panels: &orbit [{draw: error of H, rows: [1, 2, 3, 7, 8]}]
  columns: *errors
  rows:
    - {settings: {method: tseries}, printed: {error of the cosines: integrated exactly}, expected: {drift of H: 2.0e-33, end error: 3.5e-31}}
    - settings: &seventeen {option: {mode: pc, formulas: printed, order: 12}}  # T_0 to T_16
      printed: &claimed {drift of H: beats Maple's codes, error of the cosines: integrated exactly}
      expected: {drift of H: 2.04e-21}
    - {settings: {option: {mode: pc}}, expected: {drift of H: 8.9e-24, end error: 2.7e-21}, band: &cosines {error of the cosines: [0, 1e-36]}}
    - {settings: {option: {order: 12}}, expected: {drift of H: 1.7e-20}}
    - {settings: {method: tseries, digits: double}, band: *round_off}
    - {settings: {digits: double}, band: *round_off}
    - {case: *lsoda_for, settings: *lsoda, expected: {drift of H: 1.7e-16}, band: *by_version}
    - {case: *bdf_for, settings: *bdf, expected: {drift of H: 2.9e-14}, band: *by_version}

figure6:
  title: An equatorial orbit with J2 and e = 0.99, at 40 digits
  problem: j2_eccentric
  panels: *orbit
  columns: *errors
  rows:
    - {settings: {method: tseries}, printed: {error of the cosines: integrated exactly}, expected: {drift of H: 4.4e-38, end error: 7.6e-36}}
    - {settings: *seventeen, printed: *claimed, expected: {drift of H: 1.2e-24}}
    - {settings: {option: {mode: pc}}, expected: {drift of H: 2.0e-28, end error: 6.2e-26}, band: *cosines}
    - {settings: {option: {order: 12}}, expected: {drift of H: 3.7e-25}}
    - {settings: {method: tseries, digits: double}, band: *round_off}
    - {settings: {digits: double}, band: *round_off}
    - {case: *lsoda_for, settings: *lsoda, expected: {drift of H: 5e-17}, band: *by_version}
    - {case: *bdf_for, settings: *bdf, expected: {drift of H: 2.5e-14}, band: *by_version}

misprints:
  title: Problems 1 and 3 as they are printed
  settings: {method: taylor, digits: 20}
  columns:
    error of the stated solution: {measure: error, band: *near, why: sign}
    drift of the stated H: {measure: drift, band: *near, why: twelve}
  rows:
    - case: Problem 1 to t = 0.1
      problem:
        span: [0, 0.1]
        equations: {x1': 2*x1 + x2 + 2*sin(t), x2': 998*x1 - 999*(x2 - cos(t) + sin(t))}
        initial: {x1: 2, x2: 3}
        exact: {x1: 2*exp(-t) + sin(t), x2: 2*exp(-t) + cos(t)}
      printed: {error of the stated solution: none}
      expected: {error of the stated solution: 0.911}
    - case: Problem 3 for half a turn
      problem:
        span: [pi, 2*pi]
        parameters: {mu: 20/21, J: 10/21000}
        equations: {u'': -u + mu + 12*J*u^2}
        initial: {u: mu, u': 0}
        invariants: {H: (u^2 + u'^2)/2 - 12*J*u^3 - mu*u}
      printed: {drift of the stated H: none}
      expected: {drift of the stated H: 1.1e-4}

convergence:
  title: Duffing's equation to t = 10, order 4, from h = 0.05 to 0.025
  problem: duffing
  settings: {until: 10, step: 0.025, option: {order: 4}}
  columns:
    slope: {slope: true_error, band: [expected - 0.3, expected + 0.3]}
  rows:
    - {settings: {method: tseries}, against: {step: 0.05}, printed: {slope: convergent}, expected: {slope: 4}}
    - {settings: {option: {mode: explicit}}, against: {step: 0.05}, expected: {slope: 4}}
    - {settings: {option: {mode: pc}}, against: {step: 0.05}, expected: {slope: 5}}
    - {settings: {option: {mode: implicit}}, against: {step: 0.05}, expected: {slope: 5}}
    - {settings: {option: {mode: explicit, formulas: printed}}, against: {step: 0.05}, printed: {slope: convergent}, expected: {slope: 4}}
    - {settings: {option: {mode: pc, formulas: printed}}, against: {step: 0.05}, printed: {slope: convergent}, expected: {slope: 5}}
    - {settings: {option: {mode: implicit, formulas: printed}}, against: {step: 0.05}, printed: {slope: convergent}, expected: {slope: 5}}

variable-step:
  title: Variable step and order, which the paper says are possible
  problem: lambert
  settings: {policy: adaptive, digits: double, method: tmultistep, option: {order: default}}
  columns:
    FCN: {measure: fcn, band: &count [0.75*expected, 1.25*expected]}
    steps: {measure: ns, band: *count}
    largest error: {measure: max_error}
    end error: {measure: error}
  rows:
    - {settings: {tol: 1e-6}, expected: {FCN: 61}, band: &lambert {largest error: [0, 2e-13]}}
    - {settings: {tol: 1e-9}, expected: {FCN: 61}, band: *lambert}
    - {settings: {tol: 1e-12}, expected: {FCN: 61}, band: *lambert}
    - {settings: {tol: 1e-90, digits: 100, points: 257}, expected: {steps: 59}, band: *exact}
    - {settings: {tol: 1e-90, digits: 100, points: 257, method: tseries}, expected: {steps: 55}, band: *exact}
    - {problem: fast_oscillator, settings: {tol: 1e-9, points: 1001}, expected: {FCN: 127}, band: {largest error: [1e-11, 2e-8]}}
    - {problem: duffing, settings: {tol: 1e-9}, expected: {FCN: 1432}, band: {end error: [0, 5e-9]}}
    - {problem: duffing, settings: {tol: 1e-9, method: tseries}, expected: {steps: 124}, band: {end error: [0, 5e-9]}}
