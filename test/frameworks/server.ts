import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';

export const HOST = '127.0.0.1';

/** These catch a hang, and are far beyond what a busy machine needs. */
const PATIENCE_MS = 180_000;

/** A port on loopback that was free a moment ago. */
export async function freePort() {
  const server = createServer().listen(0, HOST);
  await once(server, 'listening');
  const { port } = server.address();
  await new Promise((resolve) => server.close(resolve));
  return port;
}

/** A server in a process group of its own, so that a kill reaches the workers that it has started. */
export class Server {
  /** All that it has printed. */
  output = '';
  #child;
  #closed;
  #origin;

  constructor(program, args, { port, ...options }) {
    this.#origin = `http://${HOST}:${port}`;
    this.#child = spawn(program, args, { ...options, detached: true });
    this.#closed = once(this.#child, 'close');
    for (const stream of [this.#child.stdout, this.#child.stderr])
      stream.on('data', (chunk) => (this.output += chunk));
  }

  get #isRunning() {
    return this.#child.exitCode === null && this.#child.signalCode === null;
  }

  /** Resolves once it has printed `sign`. */
  async printed(sign) {
    for (let waitedMs = 0; !sign.test(this.output); waitedMs += 20) {
      assert.ok(this.#isRunning && waitedMs < PATIENCE_MS, `The server did not print ${sign}.`);
      await sleep(20);
    }
  }

  /** The answer to a request, which must have the given `status`. */
  async request(path, { status = 200, ...init } = {}) {
    const signal = AbortSignal.timeout(PATIENCE_MS);
    const response = await fetch(this.#origin + path, { signal, redirect: 'manual', ...init });
    const body = await response.text();
    assert.equal(response.status, status, `${path} gave ${response.status}: ${body.slice(0, 500)}`);
    return { body, headers: response.headers };
  }

  /** The body of the answer to a request. */
  async text(path, init) {
    return (await this.request(path, init)).body;
  }

  /** Ends it with `signal`, and waits for that. */
  async kill(signal = 'SIGKILL') {
    if (this.#isRunning) process.kill(-this.#child.pid, signal);
    await this.#closed;
  }
}
