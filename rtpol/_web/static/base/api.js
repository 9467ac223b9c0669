// Asking the daemon, again and again.

const TIMEOUT_MS = 15_000;

export class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export const address = (route, parameters) =>
  `api/${route}?${new URLSearchParams(Object.entries(parameters).filter(([, value]) => value != null))}`;

export async function get(route, parameters = {}, headers = {}) {
  const response = await fetch(address(route, parameters), { headers, signal: AbortSignal.timeout(TIMEOUT_MS) });
  if (response.ok) return response.json();
  const body = await response.json().catch(() => ({}));
  throw new Refusal(response.status, body.error ?? `it answered with status ${response.status}`);
}

/**
 * Runs `step` over and over, one at a time, and in a hidden tab only if `whileHidden()`.
 * `step` handles its own errors, and returns the seconds until the next.
 */
export function poll(step, whileHidden = () => false) {
  let timer, running, again, stopped;
  async function now() {
    clearTimeout(timer);
    again = running;
    if (stopped || running) return;
    running = true;
    let pause = 1;
    try {
      if (!document.hidden || whileHidden()) pause = await step();
    } finally {
      running = false;
      timer = setTimeout(now, again ? 0 : pause * 1000);
    }
  }
  timer = setTimeout(now);
  return { now, stop: () => (stopped = true) };
}
