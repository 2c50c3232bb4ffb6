import { randomUUID } from 'node:crypto';
import { onTestFinished } from 'vitest';
import { withRedis } from '../../src/redis/index.ts';
import { deferred } from '../../src/runtime/deferred.ts';
import { openCache } from '../support/cache.ts';
import { temporaryDirectory } from '../support/directory.ts';
import { disconnect } from './libraries.ts';

/**
 * Returns a function that starts nodes of one new fleet, each with its own client and log. Beside the
 * options of `withRedis`, it takes a `library` or a `client`, a `directory`, and the `cache` options.
 */
export function newFleet(server, common = {}) {
  const prefix = common.prefix ?? randomUUID();
  async function join(own = {}) {
    const { directory = temporaryDirectory(), library, cache, ...rest } = { ...common, ...own };
    const { client = await clientOf(server, library), ...options } = rest;
    const local = await openCache(directory, cache);
    const tier = await withRedis(local, client, { timeout: '1h', prefix, ...options });
    onTestFinished(() => tier.close());
    const leave = () => tier.close().then(() => local.close());
    return { tier, local, client, directory, leave };
  }
  return Object.assign(join, { prefix });
}

/** A client that is closed when the test ends. */
export async function clientOf(server, library, options) {
  const client = await server.connect(library, options);
  onTestFinished(() => disconnect(client));
  return client;
}

/** `client`, with each command sent as `relay(script, send, words)` decides, like a slow network. */
export function behind(client, relay) {
  const sendCommand = (...args) => {
    const words = args.find(Array.isArray);
    return relay(words[1], () => client.sendCommand(...args), words);
  };
  return Object.create(client, { sendCommand: { value: sendCommand } });
}

/** Holds back the replies to `script` while it is shut. `reached` resolves at the first. */
export function gateFor(script) {
  const [reached, opened] = [deferred(), deferred()];
  let isShut = false;
  return {
    reached: reached.promise,
    shut: () => void (isShut = true),
    open: () => ((isShut = false), opened.resolve()),
    async relay(sent, send) {
      const reply = await send();
      if (isShut && sent === script) await (reached.resolve(), opened.promise);
      return reply;
    },
  };
}
