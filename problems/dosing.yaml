name: dosing
description: A tablet every eight hours, absorbed from the gut and cleared from the blood. Time is in hours.
span: [0, 72]
parameters: {tablet: 100, absorption: 1.2, clearance: 0.15}
equations:
  gut': -absorption*gut
  blood': absorption*gut - clearance*blood
initial: {gut: 0, blood: 0}
events:
  dose: {every: 8, set: {gut: gut + tablet}}
  peak: {when: absorption*gut - clearance*blood, direction: down}
output:
  every: 0.25
