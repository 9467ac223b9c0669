// Asking the daemon, again and again.

const TIMEOUT_MS = 15_000;

export class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export async function get(route, parameters = {}, headers = {}) {
  const query = new URLSearchParams(Object.entries(parameters).filter(([, value]) => value != null));
  const response = await fetch(`api/${route}?${query}`, { headers, signal: AbortSignal.timeout(TIMEOUT_MS) });
  if (response.ok) return response.json();
  const body = await response.json().catch(() => ({}));
  throw new Refusal(response.status, body.error ?? `it answered with status ${response.status}`);
}

/**
 * Runs `step` over and over, one at a time, and not while the tab is hidden.
 * `step` handles its own errors, and returns the seconds until the next.
 */
export function poll(step) {
  let timer, running, again, stopped;
  async function now() {
    clearTimeout(timer);
    again = running;
    if (stopped || running) return;
    running = true;
    let pause = 1;
    try {
      if (!document.hidden) pause = await step();
    } finally {
      running = false;
      timer = setTimeout(now, again ? 0 : pause * 1000);
    }
  }
  timer = setTimeout(now);
  return { now, stop: () => (stopped = true) };
}
