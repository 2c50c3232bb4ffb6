import { CacheError, messageOf } from '../../contract/errors.ts';
import { deferred } from '../../runtime/deferred.ts';
import { startTimer } from '../../runtime/timer.ts';
import { replyCode, type Driver, type SubscriberConnection } from '../clients/driver.ts';
import type { Setbacks } from '../setbacks.ts';

const LONGEST_DELAY_MS = 30_000;

/** A frozen server accepts a connection and never answers. */
const CONNECT_MS = 10_000;

/** One failure to connect may only be a dead node of a cluster, which is reported otherwise. */
const TRIES_BEFORE_REPORT = 4;

/**
 * Reports at once that a stream has grown, through Pub/Sub on a connection of its own. It only saves
 * time: what it misses, the next heartbeat finds.
 */
export class Subscriber {
  readonly #driver: Driver;
  readonly #setbacks: Setbacks;
  readonly #channels: string[];
  /** Ends the connection, or the attempt at one. */
  #disconnect: (() => void) | undefined;
  #failures = 0;
  #isStopped = false;

  /** `channels` has one name for each shard. */
  constructor(driver: Driver, setbacks: Setbacks, channels: string[]) {
    this.#driver = driver;
    this.#setbacks = setbacks;
    this.#channels = channels;
  }

  /**
   * Connects, unless it is connected or has to wait before it tries again. Once connected, it calls
   * `onChange` for every shard, since it may have missed messages.
   */
  listen(onChange: (shard: number) => void): void {
    if (this.#isStopped || this.#disconnect || this.#setbacks.isPutOff('subscribe')) return;
    const ended = deferred<never>();
    const end = (reason: string): void => ended.reject(new Error(reason));
    this.#disconnect = () => end('it was closed');
    const cancel = startTimer(CONNECT_MS, () => end(`no answer in ${CONNECT_MS} ms`));
    const made = (async () => this.#driver.newSubscriber(() => end('the connection was lost')))();
    Promise.race([made, ended.promise])
      .then((connection) => Promise.race([this.#subscribe(connection, onChange), ended.promise]))
      .then(() => {
        cancel();
        this.#failures = 0;
        this.#setbacks.succeed('subscribe');
        for (const shard of this.#channels.keys()) onChange(shard);
        return ended.promise;
      })
      .catch((error: unknown) => {
        cancel();
        this.#disconnect = undefined;
        made.then((connection) => connection.close()).catch(() => undefined);
        const isWorthReporting =
          ++this.#failures >= TRIES_BEFORE_REPORT || replyCode(error) !== undefined;
        if (!this.#isStopped) this.#fail('subscribe', isWorthReporting ? error : undefined);
      });
  }

  /** Takes the reason why a change of this node's could not be published, if there is one. */
  notePublishing(refusal: string | undefined): void {
    if (refusal === undefined) this.#setbacks.succeed('publish');
    else this.#fail('publish', new Error(refusal));
  }

  stop(): void {
    this.#isStopped = true;
    this.#disconnect?.();
  }

  #subscribe(connection: SubscriberConnection, onChange: (shard: number) => void): Promise<void> {
    const shards = new Map(this.#channels.map((channel, shard) => [channel, shard]));
    return connection.subscribe(this.#channels, (channel) => onChange(shards.get(channel) ?? 0));
  }

  #fail(verb: 'subscribe' | 'publish', cause: unknown): void {
    const error = cause === undefined ? undefined : withoutPubSub(verb, cause);
    // Denied channels stop both verbs, and are another matter than denied keys or scripts.
    const kind = isDenial(cause) ? 'channels' : (replyCode(cause) ?? 'Pub/Sub');
    this.#setbacks.fail(verb, { longestMs: LONGEST_DELAY_MS, error, cause: kind });
  }
}

/** Within a script, a denial has no code of its own. */
function isDenial(cause: unknown): boolean {
  return /^NOPERM|user executing|ACL failure/.test(messageOf(cause));
}

function withoutPubSub(verb: string, cause: unknown): CacheError {
  const failure = `Could not ${verb} in Redis, so nodes hear of changes up to a second late`;
  const remedy = isDenial(cause)
    ? ` Grant +${verb}, and the channels of the prefix (&PREFIX:*).`
    : '';
  const message = `${failure}: ${messageOf(cause).replace(/\.$/, '')}.${remedy}`;
  return new CacheError('ERR_CACHE_UNAVAILABLE', message, { cause });
}
