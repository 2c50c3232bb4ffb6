import { performance } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { deferred } from '../runtime/deferred.ts';
import { CacheError, show } from '../contract/errors.ts';
import { startTimer } from '../runtime/timer.ts';
import { Channel } from './channel.ts';
import type { Hello, Link, LinkListener, SharedSettings } from './link.ts';
import { Owner } from './owner.ts';
import { PROTOCOL_VERSION, Type, type Message } from './protocol.ts';

/** How often to look again while an owner is starting or stopping. */
const POLL_MS = 10;

/** Joins the owner, or becomes it. */
export async function joinOrOwn(settings: SharedSettings, listener: LinkListener): Promise<Link> {
  const deadline = performance.now() + settings.timeoutMs;
  do {
    const link = (await join(settings, listener)) ?? (await Owner.elect(settings, listener));
    if (link !== undefined) return link;
    await sleep(POLL_MS * (0.5 + Math.random()));
  } while (performance.now() < deadline);
  throw noAnswer(settings);
}

/** Joins the owner, if there is one that is ready. */
export async function join(
  settings: SharedSettings,
  listener: LinkListener,
): Promise<Link | undefined> {
  const socket = await settings.place.connect();
  if (socket === undefined) return undefined;

  const greeting = deferred<Message<unknown> | undefined>();
  const heard: Message<unknown>[] = [];
  const channel = new Channel(socket, settings.codec, false, {
    onMessage: (message) => heard.push(message) === 1 && greeting.resolve(message),
    onClose: () => greeting.resolve(undefined),
  });
  const cancel = startTimer(settings.timeoutMs, () => greeting.reject(noAnswer(settings)), true);
  try {
    channel.send({ type: Type.Hello, id: 0 });
    const first = await greeting.promise;
    // An owner that is closing may say goodbye instead, or straight after.
    if (first?.type === Type.Hello && heard.length === 1 && !socket.destroyed) {
      checkHello(first.data as Hello, settings);
      channel.listener = listener;
      return toLink(channel);
    }
    channel.destroy();
    return undefined;
  } catch (error) {
    channel.destroy();
    throw error;
  } finally {
    cancel();
  }
}

/** The error for an owner that does not answer in time. */
export function noAnswer({ directory, timeoutMs }: SharedSettings): CacheError {
  const message = `The owner of ${directory} did not answer within ${timeoutMs} ms.`;
  return new CacheError('ERR_CACHE_TIMEOUT', message);
}

function toLink(channel: Channel<unknown>): Link {
  return {
    isOwner: false,
    get backlogBytes() {
      return channel.backlogBytes;
    },
    send: (message) => channel.send(message),
    close() {
      channel.destroy();
      return Promise.resolve();
    },
  };
}

function checkHello({ version, codec }: Hello, settings: SharedSettings): void {
  const problem =
    version !== PROTOCOL_VERSION
      ? 'runs another release of aof-cache. Restart it, or use the same release'
      : codec !== settings.codec.name &&
        `uses the codec ${show(codec)}, not ${show(settings.codec.name)}. Pass the same codec option`;
  if (problem === false) return;
  throw new CacheError('ERR_CACHE_FORMAT', `The owner of ${settings.directory} ${problem}.`);
}
