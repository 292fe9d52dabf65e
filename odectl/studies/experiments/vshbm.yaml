errata:
  first_step: The paper gives no first step, and its counts depend on it by up to a factor of 2; at the printed counts the printed accuracy is reached.
  span: The stated span holds 16 million orbits, which 93 or 502 blocks cannot cross; this column repeats Table 4's. We run [0, 20].
  second_order: The printed errors fall as a second-order method's would; a method of order 6 is far more accurate.
  back_values: The paper's stability polynomials feed back the wrong three values; the printed entry is what they give.

table1:
  title: Corrector weights for y at θ = 2, at the nodes -2r and 1
  settings: {method: vshbm}
  columns:
    weight at -2r: {measure: first_weight, band: [printed - 1e-15, printed + 1e-15]}
    weight at 1: {measure: fourth_weight, band: [printed - 1e-14, printed + 1e-14]}
  rows:
    - {settings: {option: {ratio: 1}}, printed: {weight at -2r: 1/210, weight at 1: 14/15}}
    - {settings: {option: {ratio: 2}}, printed: {weight at -2r: 1/1980, weight at 1: 16/15}}
    - {settings: {option: {ratio: 1/2}}, printed: {weight at -2r: 8/225, weight at 1: 4/5}}

figure2:
  title: Regions of stability
  settings: {method: vshbm}
  picture: stability
  columns:
    real interval: {measure: real_interval, band: [0.999*expected, 1.001*expected], erratum: back_values}
  rows:
    - {settings: {option: {ratio: 1}}, printed: {real interval: 29.678}, expected: {real interval: 41.545}}
    - {settings: {option: {ratio: 2}}, printed: {real interval: inf}, expected: {real interval: inf}, erratum: {real interval: none}}
    - {settings: {option: {ratio: 1/2}}, printed: {real interval: 7.666}, expected: {real interval: 13.730}}

table4:
  title: Kepler's problem with e = 1e-7, by the paper's policy and at the printed number of blocks
  problem: two_body
  settings: {method: vshbm}
  picture: efficiency
  columns:
    TS: {measure: ns, band: [0.85*expected, 1.15*expected], erratum: first_step}
    FS: {measure: nrs, band: [0, 2]}
    MaxE: {measure: max_error, band: [expected/3, 3*expected], erratum: first_step}
    MaxE at the printed TS: {measure: max_error, band: [0, 2.5*printed]}
  rows:
    - {settings: {policy: paper, tol: 1e-4}, printed: {TS: 37, FS: 0, MaxE: 1.2477e-5}, expected: {TS: 25, MaxE: 9.6e-4}}
    - {settings: {policy: paper, tol: 1e-6}, printed: {TS: 93, FS: 0, MaxE: 3.1129e-8}, expected: {TS: 52, MaxE: 9.2e-6}}
    - {settings: {policy: paper, tol: 1e-8}, printed: {TS: 242, FS: 0, MaxE: 6.7189e-9}, expected: {TS: 109, MaxE: 1.8e-8}}
    - {settings: {policy: paper, tol: 1e-10}, printed: {TS: 502, FS: 0, MaxE: 4.3321e-11}, expected: {TS: 234, MaxE: 6.3e-11}}
    - {settings: {step: 10/18}, printed: {MaxE at the printed TS: 4.2456e-3}}
    - {settings: {step: 10/37}, printed: {MaxE at the printed TS: 1.2477e-5}}
    - {settings: {step: 10/93}, printed: {MaxE at the printed TS: 3.1129e-8}}
    - {settings: {step: 10/242}, printed: {MaxE at the printed TS: 6.7189e-9}}
    - {settings: {step: 10/502}, printed: {MaxE at the printed TS: 4.3321e-11}}

table5:
  title: Kepler's problem at three eccentricities
  problem: two_body
  settings: {method: vshbm, policy: paper}
  picture: efficiency
  columns:
    TS: {measure: ns, band: [0.85*expected, 1.15*expected], erratum: span}
    FS: {measure: nrs, band: [0, 2]}
    MaxE: {measure: max_error, band: [expected/3, 3*expected], erratum: span}
  rows:
    - case: tol 1e-6, e 0.1
      settings: {tol: 1e-6, set: {e: 0.1}, h0: 1e-6^(1/6)/2*(1 - e)^1.5}
      printed: {TS: 93, FS: 0, MaxE: 8.4519e-5}
      expected: {TS: 86, MaxE: 4.6e-5}
      band: {FS: [0, 6]}
      erratum: {FS: span}
    - case: tol 1e-6, e 1e-3
      settings: {tol: 1e-6, set: {e: 1e-3}, h0: 1e-6^(1/6)/2*(1 - e)^1.5}
      printed: {TS: 93, FS: 0, MaxE: 4.1562e-5}
      expected: {TS: 52, MaxE: 9e-6}
    - case: tol 1e-6, e 1e-5
      settings: {tol: 1e-6, set: {e: 1e-5}, h0: 1e-6^(1/6)/2*(1 - e)^1.5}
      printed: {TS: 93, FS: 0, MaxE: 3.9945e-7}
      expected: {TS: 52, MaxE: 9e-6}
    - case: tol 1e-10, e 0.1
      settings: {tol: 1e-10, set: {e: 0.1}, h0: 1e-10^(1/6)/2*(1 - e)^1.5}
      printed: {TS: 502, FS: 0, MaxE: 5.1903e-6}
      expected: {TS: 406, MaxE: 1.2e-9}
      band: {FS: [0, 6]}
      erratum: {FS: span}
    - case: tol 1e-10, e 1e-3
      settings: {tol: 1e-10, set: {e: 1e-3}, h0: 1e-10^(1/6)/2*(1 - e)^1.5}
      printed: {TS: 502, FS: 0, MaxE: 5.1984e-8}
      expected: {TS: 234}
      band: {MaxE: [0, 3e-10]}
    - case: tol 1e-10, e 1e-5
      settings: {tol: 1e-10, set: {e: 1e-5}, h0: 1e-10^(1/6)/2*(1 - e)^1.5}
      printed: {TS: 502, FS: 0, MaxE: 6.5527e-10}
      expected: {TS: 234}
      band: {MaxE: [0, 3e-10]}

table6:
  title: Kepler's problem with a constant step
  problem: two_body
  settings: {method: vshbm}
  picture: efficiency
  columns:
    MaxE: {measure: max_error, band: [0, 1e-11], erratum: second_order}
  rows:
    - {settings: {step: 0.1}, printed: {MaxE: 9.89e-2}, band: {MaxE: [0.7*1.7e-8, 1.3*1.7e-8]}}
    - {settings: {step: 0.01}, printed: {MaxE: 1.00e-3}}
    - {settings: {step: 0.001}, printed: {MaxE: 0.59e-5}}
