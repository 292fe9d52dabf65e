name: yoshida6
description: Seven leapfrog steps; Yoshida's solution A.
citation: >-
  H. Yoshida, Construction of higher order symplectic integrators, Physics Letters A 150 (1990) 262-268.
order: 6
let:  # the paper's 15 digits, refined by Newton's method on the order conditions
  w1: -1.1776799841788710069464156809643157346392692526345984844753685137967415561815089261431
  w2: 0.2355732133593581336847931829785346016864680821034011190034931309562147121522226515782
  w3: 0.7845136104775572638194976338663498757768244174514933845679477989512599747954494154997
  w0: 1 - 2*(w1 + w2 + w3)
drift: [w3/2, (w3 + w2)/2, (w2 + w1)/2, (w1 + w0)/2,
        (w0 + w1)/2, (w1 + w2)/2, (w2 + w3)/2, w3/2]
kick: [w3, w2, w1, w0, w1, w2, w3, 0]
