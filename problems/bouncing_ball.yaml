name: bouncing_ball
description: A ball that keeps nine tenths of its speed at each bounce, until the twelfth.
span: [0, 20]
parameters: {g: 9.81, restitution: 0.9}
equations:
  h'': -g
initial: {h: 2, h': 0}
events:
  bounce: {when: h, direction: down, set: {h': -restitution*h'}, stop: 12}
