errata:
  estimate: The printed ge is no global error but the last step's local estimate; the true error is a million times larger.
  controller: A rejection for every second step cannot come from the stated controller, so this table cannot be remade.
  residual: The printed ge is 9 to 95 times below the error that these tolerances give.

table1:
  title: Perturbed Kepler problem (P1), with eps = -0.01
  problem: perturbed_kepler
  settings: {method: nordsieck6, policy: paper, h0: 1e-2}
  picture: orbit
  columns:
    ns: {band: [0.998*printed, 1.002*printed]}
    nrs: {band: [printed - 10, printed + 10]}
    hmin: {band: [0.25*printed, 1.1*printed]}
    hmax: {band: [0.985*printed, 1.015*printed]}
    ge: {measure: last_estimate, band: [0.995*printed, 1.005*printed]}
    true error: {measure: error, band: [0.8*expected, 1.2*expected], erratum: estimate}
  rows:
    - settings: {tol: 1e-10}
      printed: {ns: 9787, nrs: 185, hmin: 6.92e-4, hmax: 0.211, ge: 6.8136e-12, true error: 6.8136e-12}
      expected: {true error: 1.11e-4}
    - settings: {tol: 1e-11}
      printed: {ns: 13365, nrs: 5, hmin: 3.27e-4, hmax: 0.148, ge: 6.4037e-12, true error: 6.4037e-12}
      expected: {true error: 1.00e-5}
    - settings: {tol: 1e-12}
      printed: {ns: 18583, nrs: 6, hmin: 1.56e-4, hmax: 0.104, ge: 5.8367e-13, true error: 5.8367e-13}
      expected: {true error: 9.79e-7}
    - settings: {tol: 1e-14}
      printed: {ns: 35896, nrs: 8, hmin: 3.64e-5, hmax: 0.0533, ge: 5.2873e-15, true error: 5.2873e-15}
      expected: {true error: 9.7e-9}

table2:
  title: Lorenz's equations (P2), in the Euclidean norm
  problem: lorenz
  settings: {method: nordsieck6, policy: paper, h0: 1e-2, option: {norm: euclidean}}
  picture: orbit
  columns:
    ns: {band: [0.95*printed, 1.05*printed]}
    nrs: {band: [0.85*printed - 20, 1.15*printed + 20]}
    hmin: {band: [0.25*printed, 1.1*printed]}
    hmax: {band: [0.6*printed, 1.4*printed]}
    ge: {measure: last_estimate, band: [0, tol]}
  rows:
    - settings: {tol: 1e-7}
      printed: {ns: 4952, nrs: 592, hmin: 1.32e-3, hmax: 0.0265, ge: 3.7237e-8}
    - settings: {tol: 1e-8}
      printed: {ns: 5289, nrs: 278, hmin: 6.47e-4, hmax: 0.0205, ge: 4.5766e-9}
    - settings: {tol: 1e-9}
      printed: {ns: 6474, nrs: 48, hmin: 3.05e-4, hmax: 0.0171, ge: 6.0246e-10}
    - settings: {tol: 1e-10}
      printed: {ns: 8923, nrs: 9, hmin: 1.46e-4, hmax: 0.0126, ge: 4.7838e-11}

table3:
  title: Kepler's problem (P3), e = 0.5
  problem: two_body
  settings: {method: nordsieck6, policy: paper, h0: 1e-3, until: 10*pi, set: {e: 0.5}}
  picture: orbit
  columns: &kepler
    ns: {band: [0.99*expected, 1.01*expected], erratum: controller}
    nrs: {band: [0, 15], erratum: controller}
    hmin: {band: [0.25*printed, 1.1*printed]}
    hmax: {band: [0.97*expected, 1.03*expected], erratum: controller}
    ge: {measure: error, band: [0.8*expected, 1.2*expected], erratum: residual}
  rows:
    - settings: {tol: 1e-10}
      printed: {ns: 759, nrs: 331, hmin: 4.98e-4, hmax: 0.185, ge: 1.6253e-7}
      expected: {ns: 663, hmax: 0.147, ge: 9.38e-6}
    - settings: {tol: 1e-11}
      printed: {ns: 1050, nrs: 488, hmin: 1.79e-4, hmax: 0.114, ge: 1.0812e-8}
      expected: {ns: 909, hmax: 0.105, ge: 1.03e-6}
    - settings: {tol: 1e-12}
      printed: {ns: 1448, nrs: 677, hmin: 2.51e-4, hmax: 0.0895, ge: 1.3658e-9}
      expected: {ns: 1262, hmax: 0.0739, ge: 1.04e-7}
    - settings: {tol: 1e-14}
      printed: {ns: 2778, nrs: 1313, hmin: 4.87e-5, hmax: 0.0507, ge: 1.3166e-11}
      expected: {ns: 2431, hmax: 0.0376, ge: 1.08e-9}

table4:
  title: Kepler's problem (P3), e = 0.75
  problem: two_body
  settings: {method: nordsieck6, policy: paper, h0: 1e-3, until: 10*pi, set: {e: 0.75}}
  picture: orbit
  columns: *kepler
  rows:
    - settings: {tol: 1e-10}
      printed: {ns: 1074, nrs: 580, hmin: 1.58e-4, hmax: 0.179, ge: 1.7627e-7}
      expected: {ns: 928, hmax: 0.152, ge: 2.34e-6}
    - settings: {tol: 1e-11}
      printed: {ns: 1482, nrs: 766, hmin: 1.19e-4, hmax: 0.130, ge: 3.5347e-8}
      expected: {ns: 1288, hmax: 0.109, ge: 3.19e-7}
    - settings: {tol: 1e-12}
      printed: {ns: 2045, nrs: 1083, hmin: 6.19e-5, hmax: 0.0938, ge: 1.8575e-9}
      expected: {ns: 1788, hmax: 0.0777, ge: 4.14e-8}
    - settings: {tol: 1e-14}
      printed: {ns: 3942, nrs: 2159, hmin: 1.29e-5, hmax: 0.0517, ge: 1.3269e-11}
      expected: {ns: 3449, hmax: 0.0402, ge: 9.1e-10}
