name: enzyme
description: >-
  Michaelis and Menten's (1913) scheme: an enzyme binds its substrate, and lets it go or turns it into the product.
  The reference values are from the rate equations written out, by SciPy's Radau; its DOP853 agrees to 12 digits.
span: [0, 30]
parameters: {binding: 50, release: 5, turnover: 1.5}
reactions:
  E + S <-> ES: [binding, release]
  ES -> E + P: turnover
initial: {E: 0.2, S: 8, others: 0}
invariants:
  enzyme: E + ES
  substrate: S + ES + P
reference: {E: 0.177123763040995, S: 0.014550846017951, ES: 0.022876236959006, P: 7.96257291702306}
