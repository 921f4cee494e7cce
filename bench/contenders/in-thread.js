// What runs in the threads, ours and Piscina's.

export function churn(steps) {
  let state = 1;
  for (let step = 0; step < steps; step++) state = (Math.imul(state, 48271) + step) | 0;
  return state;
}

export const echo = { handle: (self, message) => message };
export const cruncher = { handle: (self, steps) => churn(steps) };
export const piscinaEcho = (message) => message;

function spin(ms) {
  for (const end = performance.now() + ms; performance.now() < end;);
  return ms;
}

export const spinner = { handle: (self, ms) => spin(ms) };
export const mover = { handle: (self, buffer) => self.transfer(buffer, [buffer]) };
export const peerSpinner = spin;
