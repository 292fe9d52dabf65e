# Families, a table, a switch, and events that set a state and a parameter that another follows.
span: [0, 4]
parameters: {N: 3, w: [1, 2, 3], gain: 1, twice: 2*gain, leak: 0.5, "k[i] for i in 1..N": leak*w[i]}
tables:
  inflow: {x: [0, 1, 3], y: [0, 2, 1]}
let:
  u[0]: twice*inflow(t)
equations:
  u[i]' for i in 1..N: u[i-1] - k[i]*max(u[i], 0.1)
initial:
  u[i] for i in 1..N: 1/i
events:
  boost: {at: 1.5, set: {gain: gain + 1, "k[2]": 3}}
  drain: {when: "u[1] - 4", direction: up, set: {"u[1]": 1}}
output: {points: 5, columns: {total: "sum(u[i] for i in 1..N)"}}
