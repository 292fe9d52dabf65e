name: transistor_amplifier
description: >-
  Rentrop, Roche and Steinebach's (1989) two-stage amplifier: the currents at its eight nodes. Stiff, and of index 1,
  since each of three capacitors joins two nodes. The reference values are those published in the Test Set for IVP
  Solvers (CWI, University of Bari).
span: [0, 0.2]
parameters:
  supply: 6
  thermal: 0.026
  gain: 0.99
  leak: 1e-6
  R0: 1000
  R: 9000
  C: [1e-6, 2e-6, 3e-6, 4e-6, 5e-6]
let:
  signal: 0.1*sin(200*pi*t)
  first: leak*(exp((u[2] - u[3])/thermal) - 1)    # the currents through the two emitters
  second: leak*(exp((u[5] - u[6])/thermal) - 1)
  i1: C[1]*(u[1] - u[2])'                         # and through the coupling capacitors
  i3: C[3]*(u[4] - u[5])'
  i5: C[5]*(u[7] - u[8])'
equations:
  - i1 + (u[1] - signal)/R0 = 0
  - u[2]/R + (u[2] - supply)/R + (1 - gain)*first = i1
  - C[2]*u[3]' + u[3]/R = first
  - i3 + (u[4] - supply)/R + gain*first = 0
  - u[5]/R + (u[5] - supply)/R + (1 - gain)*second = i3
  - C[4]*u[6]' + u[6]/R = second
  - i5 + (u[7] - supply)/R + gain*second = 0
  - u[8]/R = i5
initial:
  u: [0, supply/2, supply/2, supply, supply/2, supply/2, supply, 0]
reference:
  u:
    - -0.5562145012262709e-2
    - 0.3006522471903042e1
    - 0.2849958788608128e1
    - 0.2926422536206241e1
    - 0.2704617865010554e1
    - 0.2761837778393145e1
    - 0.4770927631616772e1
    - 0.1236995868091548e1
