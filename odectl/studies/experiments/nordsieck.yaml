claims:
  structure lost: [0.1, inf]
  almost no error: [0, 1e-6]
  conserved: [0, 1e-9]
  of order six: [5.7, 7]

proofs:
  estimate: The printed ge is the last step's local estimate, which the cell above meets to three digits or more. The global error of that same run is a million times larger.
  chaos: Lorenz's equations magnify an error some 1e17 times over this span, so local errors of these tolerances leave no correct digit in any arithmetic. The printed ge is of the size of a local estimate.
  sign: With eps = -0.01 this run takes exactly the printed 13365 steps and meets ge to five digits (Table 1), so that is what was run, and not the printed +0.01.

differences:
  start: The smallest step and the first rejections depend on the starter, whose coefficients the paper does not give.
  pece: The text describes PECE, but its formula 3.1 is PEC, and only that meets the table.

other runs:
  trajectory: In chaos no two programs follow one trajectory, so these figures are alike only in size.
  controller: The printed runs reject about every second step, and the stated controller rejects a few in all. We found no reading that remakes them.

formulas:
  title: The formulas 1.4 and 1.5, the vectors T1 and T2, and the error constants, derived in rationals
  settings: {method: nordsieck6}
  columns:
    "(1.4), weight of": {coefficient: predictor, parts: [f(n-1), f(n-2), f(n-3), g(n-1), g(n-2), g(n-3)]}
    "(1.5), weight of": {coefficient: corrector, parts: [f(n), f(n-1), f(n-2), g(n), g(n-1), g(n-2)]}
    "T1, entry": {coefficient: T1, parts: &seven [1, 2, 3, 4, 5, 6, 7]}
    "T2, entry": {coefficient: T2, parts: *seven}
    error constant of the: {coefficient: error constants, parts: [predictor, corrector]}
    Milne's factor: {coefficient: Milne's factor}
  rows:
    - printed:
        "(1.4), weight of": [-949/240, 38/15, 581/240, 637/240, 9/2, 173/240]
        "(1.5), weight of": [101/240, 8/15, 11/240, -13/240, 1/6, 1/80]
        "T1, entry": [101/240, 1, 0, -23/12, -33/16, -17/20, -1/8]
        "T2, entry": [-13/240, 0, 1/2, 1, 13/16, 3/10, 1/24]
        error constant of the: [53/4725, 1/9450]
        Milne's factor: 1/105

matrix:
  title: The matrix T from the Nordsieck vector to the past values
  settings: {method: nordsieck6}
  columns:
    row 1 entry: {coefficient: T row 1, parts: *seven}
    row 2 entry: {coefficient: T row 2, parts: *seven}
    row 3 entry: {coefficient: T row 3, parts: *seven}
    row 4 entry: {coefficient: T row 4, parts: *seven}
    row 5 entry: {coefficient: T row 5, parts: *seven}
    row 6 entry: {coefficient: T row 6, parts: *seven}
    row 7 entry: {coefficient: T row 7, parts: *seven}
  rows:
    - printed:
        row 1 entry: [1, 0, 0, 0, 0, 0, 0]
        row 2 entry: [0, 1, 0, 0, 0, 0, 0]
        row 3 entry: [0, 0, 2, 0, 0, 0, 0]
        row 4 entry: [0, 1, -2, 3, -4, 5, -6]
        row 5 entry: [0, 0, 2, -6, 12, -20, 30]
        row 6 entry: [0, 1, -4, 12, -32, 80, -192]
        row 7 entry: [0, 0, 2, -12, 48, -160, 480]

starter:
  title: The order that each starter leaves a run with a fixed step, on a circular orbit
  problem: two_body
  settings: {method: nordsieck6, set: {e: 0}, until: 1/2, step: 1/640, digits: 30}
  columns:
    order: {slope: error, band: [expected - 0.3, expected + 0.3]}
  rows:
    - {settings: {option: {starter: runge-kutta}}, against: {step: 1/320}, printed: {order: of order six}, expected: {order: 6}}
    - {settings: {option: {starter: series}}, against: {step: 1/320}, expected: {order: 6}}
    - {settings: {option: {starter: zeros}}, against: {step: 1/320}, expected: {order: 3}}

table1:
  title: Perturbed Kepler problem (P1), with eps = -0.01
  problem: perturbed_kepler
  settings: {method: nordsieck6, policy: paper, h0: 1e-2}
  columns:
    ns: {band: [0.998*printed, 1.002*printed]}
    nrs: {band: &rejections [expected - 2, expected + 2], why: start}
    hmin: {band: &near [0.97*expected, 1.03*expected], why: start}
    hmax: {band: [0.99*printed, 1.01*printed]}
    ge: {measure: last_estimate, band: [0.995*printed, 1.005*printed]}
    true error: {measure: error, band: &error [0.8*expected, 1.2*expected], why: estimate}
  rows:
    - settings: {tol: 1e-10}
      printed: {ns: 9787, nrs: 185, hmin: 6.92e-4, hmax: 0.211, ge: 6.8136e-12, true error: 6.8136e-12}
      expected: {nrs: 190, hmin: 2.85e-4, true error: 1.11e-4}
    - settings: {tol: 1e-11}
      printed: {ns: 13365, nrs: 5, hmin: 3.27e-4, hmax: 0.148, ge: 6.4037e-12, true error: 6.4037e-12}
      expected: {nrs: 6, hmin: 1.56e-4, true error: 1.00e-5}
    - settings: {tol: 1e-12}
      printed: {ns: 18583, nrs: 6, hmin: 1.56e-4, hmax: 0.104, ge: 5.8367e-13, true error: 5.8367e-13}
      expected: {nrs: 8, hmin: 4.50e-5, true error: 9.79e-7}
    - settings: {tol: 1e-14}
      printed: {ns: 35896, nrs: 8, hmin: 3.64e-5, hmax: 0.0533, ge: 5.2873e-15, true error: 5.2873e-15}
      expected: {nrs: 11, hmin: 1.05e-5, true error: 9.7e-9}

readings:
  title: Rows of Table 1 with one thing changed to what the text says
  problem: perturbed_kepler
  settings: {method: nordsieck6, policy: paper, h0: 1e-2}
  columns:
    ns: {band: [0.998*expected, 1.002*expected]}
    nrs: {band: *rejections}
    hmin: {band: *near}
  rows:
    - {settings: {tol: 1e-11, set: {eps: 0.01}}, printed: {ns: 13365}, expected: {ns: 19255}, why: {ns: sign}}
    - settings: {tol: 1e-10, option: {mode: pece}}
      printed: {ns: 9787, nrs: 185}
      expected: {ns: 9618, nrs: 5}
      why: {ns: pece, nrs: pece}
    - settings: {tol: 1e-11, option: {starter: runge-kutta}}
      printed: {nrs: 5, hmin: 3.27e-4}
      expected: {nrs: 2, hmin: 5.06e-3}
      why: {nrs: start, hmin: start}

table2:
  title: Lorenz's equations (P2), in the Euclidean norm
  problem: lorenz
  settings: {method: nordsieck6, policy: paper, h0: 1e-2, option: {norm: euclidean}}
  columns:
    ns: {band: [0.95*printed, 1.05*printed], why: trajectory}
    nrs: {band: ["max(0.85*printed - 20, 5)", 1.15*printed + 20], why: trajectory}
    hmin: {band: *near, why: trajectory}
    hmax: {band: [0.6*printed, 1.4*printed], why: trajectory}
    ge: {measure: last_estimate, band: [tol/1000, tol], why: trajectory}
    true error: {measure: error, band: [1e-2, 60], why: chaos}  # up to the attractor's width
  rows:
    - settings: {tol: 1e-7}
      printed: {ns: 4952, nrs: 592, hmin: 1.32e-3, hmax: 0.0265, ge: 3.7237e-8, true error: 3.7237e-8}
      expected: {hmin: 1.25e-3}
    - settings: {tol: 1e-8}
      printed: {ns: 5289, nrs: 278, hmin: 6.47e-4, hmax: 0.0205, ge: 4.5766e-9, true error: 4.5766e-9}
      expected: {hmin: 3.57e-4}
    - settings: {tol: 1e-9}
      printed: {ns: 6474, nrs: 48, hmin: 3.05e-4, hmax: 0.0171, ge: 6.0246e-10, true error: 6.0246e-10}
      expected: {hmin: 1.73e-4}
    - settings: {tol: 1e-10}
      printed: {ns: 8923, nrs: 9, hmin: 1.46e-4, hmax: 0.0126, ge: 4.7838e-11, true error: 4.7838e-11}
      expected: {hmin: 8.38e-5}
    - {settings: {tol: 1e-15}, band: {true error: [1e-2, 60]}}

table3:
  title: Kepler's problem (P3), e = 0.5
  problem: two_body
  settings: {method: nordsieck6, policy: paper, h0: 1e-3, until: 10*pi, set: {e: 0.5}}
  columns: &kepler
    ns: {band: [0.99*expected, 1.01*expected], why: controller}
    nrs: {band: *rejections, why: controller}
    hmin: {band: *near, why: controller}
    hmax: {band: *near, why: controller}
    ge: {measure: error, band: *error, why: controller}
  rows:
    - settings: {tol: 1e-10}
      printed: {ns: 759, nrs: 331, hmin: 4.98e-4, hmax: 0.185, ge: 1.6253e-7}
      expected: {ns: 663, nrs: 10, hmin: 5.00e-4, hmax: 0.147, ge: 9.38e-6}
    - settings: {tol: 1e-11}
      printed: {ns: 1050, nrs: 488, hmin: 1.79e-4, hmax: 0.114, ge: 1.0812e-8}
      expected: {ns: 909, nrs: 3, hmin: 1.43e-4, hmax: 0.105, ge: 1.03e-6}
    - settings: {tol: 1e-12}
      printed: {ns: 1448, nrs: 677, hmin: 2.51e-4, hmax: 0.0895, ge: 1.3658e-9}
      expected: {ns: 1262, nrs: 4, hmin: 6.93e-5, hmax: 0.0739, ge: 1.04e-7}
    - settings: {tol: 1e-14}
      printed: {ns: 2778, nrs: 1313, hmin: 4.87e-5, hmax: 0.0507, ge: 1.3166e-11}
      expected: {ns: 2431, nrs: 7, hmin: 1.63e-5, hmax: 0.0376, ge: 1.08e-9}

table4:
  title: Kepler's problem (P3), e = 0.75
  problem: two_body
  settings: {method: nordsieck6, policy: paper, h0: 1e-3, until: 10*pi, set: {e: 0.75}}
  columns: *kepler
  rows:
    - settings: {tol: 1e-10}
      printed: {ns: 1074, nrs: 580, hmin: 1.58e-4, hmax: 0.179, ge: 1.7627e-7}
      expected: {ns: 928, nrs: 3, hmin: 1.17e-4, hmax: 0.152, ge: 2.34e-6}
    - settings: {tol: 1e-11}
      printed: {ns: 1482, nrs: 766, hmin: 1.19e-4, hmax: 0.130, ge: 3.5347e-8}
      expected: {ns: 1288, nrs: 4, hmin: 5.65e-5, hmax: 0.109, ge: 3.19e-7}
    - settings: {tol: 1e-12}
      printed: {ns: 2045, nrs: 1083, hmin: 6.19e-5, hmax: 0.0938, ge: 1.8575e-9}
      expected: {ns: 1788, nrs: 6, hmin: 3.13e-5, hmax: 0.0777, ge: 4.14e-8}
    - settings: {tol: 1e-14}
      printed: {ns: 3942, nrs: 2159, hmin: 1.29e-5, hmax: 0.0517, ge: 1.3269e-11}
      expected: {ns: 3449, nrs: 9, hmin: 4.32e-6, hmax: 0.0402, ge: 9.1e-10}

figure1:
  title: Kepler's problem with e = 0.5 to t = 50π at a tolerance of 1e-4
  problem: two_body
  settings: &rough {method: nordsieck6, policy: paper, h0: 1e-3, until: 50*pi, tol: 1e-4}
  panels: &orbit [{draw: orbit}]
  columns: &lost
    largest error: {measure: max_error, band: *error}
    ns: {band: [0.7*expected, 1.3*expected]}  # at the edge of stability, rounding moves it by up to 15 %
  rows:
    - {settings: {set: {e: 0.5}}, printed: {largest error: structure lost}, expected: {largest error: 2.33, ns: 1330}}

figure2:
  title: Kepler's problem with e = 0.75 to t = 50π at a tolerance of 1e-4
  problem: two_body
  settings: *rough
  panels: *orbit
  columns: *lost
  rows:
    - {settings: {set: {e: 0.75}}, printed: {largest error: structure lost}, expected: {largest error: 3.02, ns: 1600}}

figure3:
  title: Kepler's problem with e = 0.5 to t = 10π at a tolerance of 1e-14
  problem: two_body
  settings: &fine {method: nordsieck6, policy: paper, h0: 1e-3, until: 10*pi, tol: 1e-14}
  panels: *orbit
  columns: *lost
  rows:
    - {settings: {set: {e: 0.5}}, printed: {largest error: almost no error}, expected: {largest error: 1.08e-9}}

figure4:
  title: Kepler's problem with e = 0.75 to t = 10π at a tolerance of 1e-14
  problem: two_body
  settings: *fine
  panels: *orbit
  columns: *lost
  rows:
    - {settings: {set: {e: 0.75}}, printed: {largest error: almost no error}, expected: {largest error: 9.07e-10}}

figure5:
  title: The Hamiltonian on the orbits of Figures 3 and 4
  problem: two_body
  settings: *fine
  panels: [{draw: error of H}]
  columns:
    relative error: {measure: relative_drift, band: *error}
  rows:
    - {settings: {set: {e: 0.5}}, printed: {relative error: conserved}, expected: {relative error: 1.12e-11}}
    - {settings: {set: {e: 0.75}}, printed: {relative error: conserved}, expected: {relative error: 1.79e-12}}

figure6:
  title: The angular momentum on the orbits of Figures 3 and 4
  problem: two_body
  settings: *fine
  panels: [{draw: error of the angular momentum}]
  columns:
    relative error: {measure: angular_drift, band: *error}
  rows:
    - {settings: {set: {e: 0.5}}, printed: {relative error: conserved}, expected: {relative error: 7.17e-12}}
    - {settings: {set: {e: 0.75}}, printed: {relative error: conserved}, expected: {relative error: 1.05e-11}}
