# Our copy of the paper has lost its minus signs, so a printed coefficient is given the sign that makes it right.
claims:
  bounded: [0, 1e7]
  unbounded: [inf, inf]
  larger: [1, inf]
  the method's 6: [6, 6]
  exact solution: [0, 1e-9]

proofs:
  sum: Weights must sum to θ = 3/2, as f = 1 shows, and the printed ones do so only at r = 1. The factor 1/r^2 should be r, as Table 1 confirms.
  exchanged: At r = 1 the printed weights integrate f = θ to -33/8, not to 9/8. The first and the last are exchanged; Table 2 has them right.
  determinant: The polynomial is the determinant of equation 21 with the weights of Table 1, which are right. In rationals it has this coefficient, not the printed one.
  back_values: A method of order 6 has a root that meets exp(2H) to that order, as the next cell does. Equation 21 feeds y at θ = 1, 3/2, 2 back, where the method uses θ = 0, 1, 2.
  circle: At t = 0 the printed solution has the acceleration -1, and the equation gives -1/(1 - e)^2. So it holds only for e = 0.

other runs:
  first_step: The paper gives no first step, which changes the counts by up to a factor of 2, nor its formula for the error estimate.
  even_grid: This is the printed number of blocks on an even grid, and the paper's own steps are unknown.
  span: The stated span of 1e8 holds 16 million orbits, which at most 502 blocks cannot follow, and TS repeats Table 4's. We run [0, 20].

differences:
  second_order: The printed errors fall as those of a method of order 2, and ours as order 6 down to round-off. We found no reading that gives them.

formulas:
  title: The formulas 8 to 13 for any ratio, here at r = 3/7
  settings: {method: vshbm, option: {ratio: 3/7}}
  columns:
    (8) at: {coefficient: corrector y(1), parts: &nodes [-2r, -r, 0, 1, 3/2, 2]}
    (9) at: {coefficient: corrector y(3/2), parts: *nodes, why: sum}
    (10) at: {coefficient: corrector y(2), parts: *nodes}
    (11) at: {coefficient: predictor y(1), parts: &past [-2r, -r, 0]}
    (12) at: {coefficient: predictor y(3/2), parts: *past, why: exchanged}
    (13) at: {coefficient: predictor y(2), parts: *past}
  rows:
    - let: {r: 3/7}
      printed:
        (8) at:
          - (31*r + 13)/(240*r^2*(8*r^3 + 18*r^2 + 13*r + 3))
          - -(62*r + 13)/(60*r^2*(2*r^3 + 9*r^2 + 13*r + 6))
          - (240*r^2 + 93*r + 13)/(720*r^2)
          - (140*r^2 + 117*r + 26)/(60*(2*r^2 + 3*r + 1))
          - -8*(30*r^2 + 21*r + 4)/(45*(8*r^2 + 18*r + 9))
          - (40*r^2 + 27*r + 5)/(240*(r^2 + 3*r + 2))
        (9) at:
          - 9*(17*r + 6)/(1280*r^2*(8*r^3 + 18*r^2 + 13*r + 3))
          - -9*(17*r + 3)/(160*r^2*(2*r^3 + 9*r^2 + 13*r + 6))
          - 3*(140*r^2 + 51*r + 6)/(1280*r^2)
          - 9*(100*r^2 + 99*r + 27)/(320*(2*r^2 + 3*r + 1))
          - 3*(-20*r^2 + 6*r + 9)/(20*(8*r^2 + 18*r + 9))
          - 9*(20*r + 9)/(1280*r^2*(r^2 + 3*r + 2))
        (10) at:
          - 1/(15*r^2*(4*r^2 + 7*r + 3))
          - -4*(4*r + 1)/(15*r^2*(2*r^3 + 9*r^2 + 13*r + 6))
          - (15*r^2 + 6*r + 1)/(45*r^2)
          - 4*(5*r + 2)/(15*(r + 1))
          - 128*(3*r + 2)/(45*(8*r^2 + 18*r + 9))
          - (5*r^2 + 9*r + 5)/(15*(r^2 + 3*r + 2))
        (11) at: [(3*r + 2)/(12*r^2), -(3*r + 1)/(3*r^2), (12*r^2 + 9*r + 2)/(12*r^2)]
        (12) at: [3*(8*r^2 + 9*r + 3)/(16*r^2), -9*(2*r + 1)/(8*r^2), 9*(r + 1)/(16*r^2)]
        (13) at: [(3*r + 4)/(3*r^2), -4*(3*r + 2)/(3*r^2), (6*r^2 + 9*r + 4)/(3*r^2)]
      expected:
        (9) at: {2: 9*r*(20*r + 9)/(1280*(r + 1)*(r + 2))}
        (12) at: {-2r: 9*(r + 1)/(16*r^2), 0: 3*(8*r^2 + 9*r + 3)/(16*r^2)}

table1:
  title: The correctors' weights at the six nodes
  settings: {method: vshbm}
  columns:
    y(1) at: {coefficient: corrector y(1), parts: *nodes}
    y(3/2) at: {coefficient: corrector y(3/2), parts: *nodes}
    y(2) at: {coefficient: corrector y(2), parts: *nodes}
  rows:
    - settings: {option: {ratio: 1}}
      printed:
        y(1) at: [11/2520, -1/24, 173/360, 283/360, -88/315, 1/20]
        y(3/2) at: [69/17920, -3/80, 591/1280, 339/320, -3/140, 87/2560]
        y(2) at: [1/210, -2/45, 22/45, 14/15, 128/315, 19/90]
    - settings: {option: {ratio: 2}}
      printed:
        y(1) at: [1/2112, -137/20160, 1159/2880, 41/45, -1328/3465, 73/960]
        y(3/2) at: [3/7040, -111/17920, 501/1280, 75/64, -177/1540, 147/2560]
        y(2) at: [1/1980, -1/140, 73/180, 16/15, 1024/3465, 43/180]
    - settings: {option: {ratio: 1/2}}
      printed:
        y(1) at: [19/600, -44/225, 239/360, 239/360, -44/225, 19/600]
        y(3/2) at: [87/3200, -69/400, 399/640, 609/640, 21/400, 57/3200]
        y(2) at: [8/225, -16/75, 31/45, 4/5, 112/225, 43/225]

table2:
  title: The predictors' weights at the three past nodes
  settings: {method: vshbm}
  columns:
    y(1) at: {coefficient: predictor y(1), parts: *past}
    y(3/2) at: {coefficient: predictor y(3/2), parts: *past}
    y(2) at: {coefficient: predictor y(2), parts: *past}
  rows:
    - settings: {option: {ratio: 1}}
      printed: {y(1) at: [5/12, -4/3, 23/12], y(3/2) at: [9/8, -27/8, 15/4], y(2) at: [7/3, -20/3, 19/3]}
    - settings: {option: {ratio: 2}}
      printed: {y(1) at: [1/6, -7/12, 17/12], y(3/2) at: [27/64, -45/32, 159/64], y(2) at: [5/6, -8/3, 23/6]}
    - settings: {option: {ratio: 1/2}}
      printed: {y(1) at: [7/6, -10/3, 19/6], y(3/2) at: [27/8, -9, 57/8], y(2) at: [22/3, -56/3, 40/3]}

error-constants:
  title: The correctors' error constants, equation 17
  settings: {method: vshbm}
  columns:
    c7 of: {coefficient: error constants, parts: [y(1), y(3/2), y(2)]}
  rows:
    - {settings: {option: {ratio: 1}}, printed: {c7 of: [-151/120960, -151/143360, -11/7560]}}
    - {settings: {option: {ratio: 2}}, expected: {c7 of: {y(1): -233/60480, y(3/2): -487/143360, y(2): -4/945}}}
    - {settings: {option: {ratio: 1/2}}, expected: {c7 of: {y(1): -293/604800, y(3/2): -17/44800, y(2): -47/75600}}}

polynomials:
  title: The stability polynomials 22 to 24, from the paper's own matrices
  settings: {method: vshbm}
  columns:
    t^3: {coefficient: paper's stability t^3, parts: &powers [H^0, H^1, H^2, H^3], why: determinant}
    t^2: {coefficient: paper's stability t^2, parts: *powers, why: determinant}
    t^1: {coefficient: paper's stability t^1, parts: *powers, why: determinant}
    t^0: {coefficient: paper's stability t^0, parts: *powers, why: determinant}
    order of that polynomial: {coefficient: paper's stability order, why: back_values}
    order of the true polynomial: {coefficient: stability order}
  rows:
    - settings: {option: {ratio: 1}}
      printed:
        t^3: [-1, 2459/2520, -172397/453600, 18667/302400]
        t^2: [1, 1039/1008, 2915951/7257600, 15697/179200]
        t^1: [0, -11/1680, -31997/8294400, -3971/6451200]
        t^0: [0, 0, -13/58060800, -1/19353600]
        order of that polynomial: the method's 6
      expected: {order of that polynomial: 1, order of the true polynomial: 6}
    - settings: {option: {ratio: 2}}
      printed:
        t^3: [-1, 797/770, -106703/226800, 8471/54000]
        t^2: [1, 1713499/1774080, 1084/30412800, 3380029/53222400]
        t^1: [0, -1627/1774080, -846649/1703116800, -2699/38016000]
        t^0: [0, 0, -13/5109350400, -1/1703116800]
      expected:
        t^3: {H^2: -1089061/2494800, H^3: 1877/23760}
        t^2: {H^2: 10822891/30412800, H^3: 3373463/53222400}
        t^1: {H^3: -691/9732096}
    - settings: {option: {ratio: 1/2}}
      printed:
        t^3: [-1, 363/400, -419447/1296000, 20399/432000]
        t^2: [1, 2033/1800, 198427/432000, 63881/432000]
        t^1: [0, -133/3600, -10607/432000, -2039/43200]
        t^0: [0, 0, -13/1296000, -1/432000]
      expected:
        t^1: {H^3: -2039/432000}

table3:
  title: The zeros of the stability polynomials at H = 0, which follow from the shape of a block whatever its weights
  settings: {method: vshbm}
  columns:
    zero: {coefficient: zeros at H = 0, parts: [t1, t2, t3]}
  rows:
    - {settings: {option: {ratio: 1}}, printed: {zero: [0, 0, 1]}}
    - {settings: {option: {ratio: 2}}, printed: {zero: [0, 0, 1]}}
    - {settings: {option: {ratio: 1/2}}, printed: {zero: [0, 0, 1]}}

figure2:
  title: Regions of stability of the method as it runs; the paper gives no interval
  settings: {method: vshbm}
  panels: [{draw: stability, title: stable where shaded}]
  columns:
    real interval: {measure: real_interval, band: &exact [0.999*expected, 1.001*expected]}
    interval at ratio 1 over this: {gain: real_interval, band: *exact}
  rows:
    - {settings: {option: {ratio: 1}}, printed: {real interval: bounded}, expected: {real interval: 41.545}}
    - {settings: {option: {ratio: 2}}, printed: {real interval: unbounded}, expected: {real interval: inf}}
    - settings: {option: {ratio: 1/2}}
      against: {option: {ratio: 1}}
      printed: {real interval: bounded, interval at ratio 1 over this: larger}
      expected: {real interval: 13.730, interval at ratio 1 over this: 3.026}

solution:
  title: The solution 29 against a run of the problem 28, with e = 0.1, on [0, 1]
  settings: {method: vshbm, digits: 20, step: 0.05}
  problem:
    span: [0, 1]
    parameters: {e: 0.1}
    equations: {x'': -x/(x^2 + y^2)^1.5, y'': -y/(x^2 + y^2)^1.5}
    initial: {x: 1 - e, x': 0, y: 0, y': sqrt(1 - e^2)}
    exact: {x: cos(t) - e, y: sqrt(1 - e^2)*sin(t)}
  columns:
    MaxE: {measure: max_error, band: *exact, why: circle}
  rows:
    - {printed: {MaxE: exact solution}, expected: {MaxE: 0.1067}}

table4:
  title: Kepler's problem with e = 1e-7, by the paper's policy and at the printed number of blocks; ComT in µs
  problem: two_body
  settings: {method: vshbm}
  panels:
    - {title: Figure 4, draw: efficiency, x: ComT, y: MaxE, rows: [1, 2, 3, 4, 5]}
    - {title: Figure 5, draw: efficiency, x: TS, y: MaxE, rows: [1, 2, 3, 4, 5]}
  columns:
    TS: {measure: ns, band: &count [0.95*expected, 1.05*expected], why: first_step}
    FS: {measure: nrs, band: &failures ["max(expected - 2, 0)", expected + 2], why: first_step}
    MaxE: {measure: max_error, band: &error [expected/1.5, 1.5*expected], why: first_step}
    FCN: {measure: fcn, band: *count, why: first_step}
    MaxE at the printed TS: {measure: max_error, band: *error, why: even_grid}
  rows:
    - settings: {policy: paper, tol: 1e-2}
      printed: {TS: 18, FS: 0, MaxE: 4.2456e-3, FCN: 411, ComT: 452}
      beside: {2PVSPCM: {TS: 30, FS: 0, MaxE: 9.3294e-2, FCN: 309, ComT: 944}}
      expected: {TS: 22, FS: 9, MaxE: 1.4e-2, FCN: 678}
    - settings: {policy: paper, tol: 1e-4}
      printed: {TS: 37, FS: 0, MaxE: 1.2477e-5, FCN: 1021, ComT: 1021}
      beside: {2PVSPCM: {TS: 61, FS: 0, MaxE: 1.4804e-3, FCN: 513, ComT: 1322}}
      expected: {TS: 26, FS: 0, MaxE: 9.6e-4, FCN: 570}
    - settings: {policy: paper, tol: 1e-6}
      printed: {TS: 93, FS: 0, MaxE: 3.1129e-8, FCN: 2478, ComT: 1892}
      beside: {2PVSPCM: {TS: 137, FS: 0, MaxE: 1.9884e-5, FCN: 1121, ComT: 2904}}
      expected: {TS: 52, FS: 0, MaxE: 9.2e-6, FCN: 1065}
    - settings: {policy: paper, tol: 1e-8}
      printed: {TS: 242, FS: 0, MaxE: 6.7189e-9, FCN: 4781, ComT: 3622}
      beside: {2PVSPCM: {TS: 322, FS: 0, MaxE: 2.0891e-7, FCN: 2001, ComT: 5742}}
      expected: {TS: 110, FS: 0, MaxE: 1.8e-8, FCN: 2268}
    - settings: {policy: paper, tol: 1e-10}
      printed: {TS: 502, FS: 0, MaxE: 4.3321e-11, FCN: 6719, ComT: 9876}
      beside: {2PVSPCM: {TS: 781, FS: 0, MaxE: 2.2126e-9, FCN: 4767, ComT: 13906}}
      expected: {TS: 235, FS: 0, MaxE: 6.3e-11, FCN: 4200}
    - {settings: {step: 10/18}, printed: {MaxE at the printed TS: 4.2456e-3}, expected: {MaxE at the printed TS: 3.7e-3}}
    - {settings: {step: 10/37}, printed: {MaxE at the printed TS: 1.2477e-5}, expected: {MaxE at the printed TS: 2.5e-5}}
    - {settings: {step: 10/93}, printed: {MaxE at the printed TS: 3.1129e-8}, expected: {MaxE at the printed TS: 2.9e-8}}
    - {settings: {step: 10/242}, printed: {MaxE at the printed TS: 6.7189e-9}, expected: {MaxE at the printed TS: 2.0e-11}}
    - {settings: {step: 10/502}, printed: {MaxE at the printed TS: 4.3321e-11}, band: {MaxE at the printed TS: [1e-13, 3e-12]}}

table5:
  title: Kepler's problem at three eccentricities
  problem: two_body
  settings: {method: vshbm, policy: paper}
  columns:
    TS: {measure: ns, band: *count, why: span}
    FS: {measure: nrs, band: *failures, why: span}
    MaxE: {measure: max_error, band: *error, why: span}
  rows:
    - case: tol 1e-2, e 0.1
      settings: {tol: 1e-2, set: {e: 0.1}, h0: 1e-2^(1/6)/2*(1 - e)^1.5}
      printed: {TS: 18, FS: 0, MaxE: 6.6112e-2}
      expected: {TS: 22, FS: 3, MaxE: 0.272}
    - case: tol 1e-2, e 1e-3
      settings: {tol: 1e-2, set: {e: 1e-3}, h0: 1e-2^(1/6)/2*(1 - e)^1.5}
      printed: {TS: 18, FS: 0, MaxE: 1.5571e-2}
      expected: {TS: 22, FS: 9, MaxE: 1.43e-2}
    - case: tol 1e-2, e 1e-5
      settings: {tol: 1e-2, set: {e: 1e-5}, h0: 1e-2^(1/6)/2*(1 - e)^1.5}
      printed: {TS: 18, FS: 0, MaxE: 9.3294e-3}
      expected: {TS: 22, FS: 9, MaxE: 1.44e-2}
    - case: tol 1e-6, e 0.1
      settings: {tol: 1e-6, set: {e: 0.1}, h0: 1e-6^(1/6)/2*(1 - e)^1.5}
      printed: {TS: 93, FS: 0, MaxE: 8.4519e-5}
      expected: {TS: 87, FS: 3, MaxE: 4.6e-5}
    - case: tol 1e-6, e 1e-3
      settings: {tol: 1e-6, set: {e: 1e-3}, h0: 1e-6^(1/6)/2*(1 - e)^1.5}
      printed: {TS: 93, FS: 0, MaxE: 4.1562e-5}
      expected: {TS: 53, FS: 0, MaxE: 9e-6}
    - case: tol 1e-6, e 1e-5
      settings: {tol: 1e-6, set: {e: 1e-5}, h0: 1e-6^(1/6)/2*(1 - e)^1.5}
      printed: {TS: 93, FS: 0, MaxE: 3.9945e-7}
      expected: {TS: 53, FS: 0, MaxE: 9e-6}
    - case: tol 1e-10, e 0.1
      settings: {tol: 1e-10, set: {e: 0.1}, h0: 1e-10^(1/6)/2*(1 - e)^1.5}
      printed: {TS: 502, FS: 0, MaxE: 5.1903e-6}
      expected: {TS: 407, FS: 3, MaxE: 1.2e-9}
    - case: tol 1e-10, e 1e-3
      settings: {tol: 1e-10, set: {e: 1e-3}, h0: 1e-10^(1/6)/2*(1 - e)^1.5}
      printed: {TS: 502, FS: 0, MaxE: 5.1984e-8}
      expected: {TS: 235, FS: 0, MaxE: 3.3e-11}
    - case: tol 1e-10, e 1e-5
      settings: {tol: 1e-10, set: {e: 1e-5}, h0: 1e-10^(1/6)/2*(1 - e)^1.5}
      printed: {TS: 502, FS: 0, MaxE: 6.5527e-10}
      expected: {TS: 235, FS: 0, MaxE: 6.2e-11}

table6:
  title: Kepler's problem with a constant step; ComT in µs
  problem: two_body
  settings: {method: vshbm}
  panels:
    - {title: Figure 6, draw: efficiency, x: h, y: ComT}
    - {title: Figure 7, draw: efficiency, x: h, y: MaxE}
  columns:
    blocks: {measure: ns, band: [expected, expected]}
    MaxE: {measure: max_error, band: [0, 1e-11], why: second_order}
  rows:
    - settings: {step: 0.1}
      printed: {MaxE: 9.89e-2, ComT: 12.23}
      beside: {ode15s: {MaxE: 10.41e-2, ComT: 15.69}}
      expected: {blocks: 100}
      band: {MaxE: [0.7*1.7e-8, 1.3*1.7e-8]}
    - settings: {step: 0.01}
      printed: {MaxE: 1.00e-3, ComT: 73.41}
      beside: {ode15s: {MaxE: 1.14e-3, ComT: 126.73}}
      expected: {blocks: 1000}
    - settings: {step: 0.001}
      printed: {MaxE: 0.59e-5, ComT: 212.48}
      beside: {ode15s: {MaxE: 0.79e-5, ComT: 316.84}}
      expected: {blocks: 10000}
