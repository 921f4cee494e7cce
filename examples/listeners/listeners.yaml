# One TCP listener on 127.0.0.1 for each entry. Edit and save this while `npm start` runs.
# Port 0 takes any free port.
alpha:
  port: 4101
  greeting: Hello from alpha.
beta:
  port: 4102
# gamma:
#   port: 4103
