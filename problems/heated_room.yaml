name: heated_room
description: >-
  A room with a relay thermostat, forced by outdoor temperatures from a CSV file. The data are made up. Time is in hours.
span: [0, 24]
parameters: {leak: 0.2, power: 3.2, wanted: 20}
tables:
  outdoors: {file: heated_room.csv, x: hour, y: temperature, interpolation: pchip}
equations:
  room': leak*(outdoors(t) - room) + if(room < wanted, power, 0)
initial: {room: 16}
output:
  every: 0.1
  columns: {outdoors: outdoors(t)}
