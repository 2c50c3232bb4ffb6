// What the tier needs of a Redis client, whichever library it comes from.

import { codeOf, messageOf } from '../../contract/errors.ts';

/** A word of a command. */
export type Argument = string | Buffer;

/** One run of a script. */
export interface Evaluation {
  readonly script: string;
  /** Whole names, all in one slot. There is at least one. */
  readonly keys: readonly string[];
  readonly args: readonly Argument[];
}

/** A connection that only listens. It does not reconnect, and does not keep the process alive. */
export interface SubscriberConnection {
  /** Connects, and resolves once it listens. */
  subscribe(channels: string[], onMessage: (channel: string) => void): Promise<void>;
  close(): void;
}

/** The user's client. */
export interface Driver {
  readonly isCluster: boolean;
  /** What the client would put before the names in its own commands. */
  readonly keyPrefix: string | Buffer;
  /** Whether its options turn on `CLIENT TRACKING`. */
  readonly tracksKeys: boolean;
  /** Whether a command would be written at once, and not queued. A cluster may know only per node. */
  readonly isReady: boolean;
  /** If the client is connecting by itself: resolves once that has ended, or `signal` aborts. */
  connecting(signal: AbortSignal): Promise<void> | undefined;
  /**
   * Runs a script at most once, and not at all if `signal` aborts before it is written. The strings
   * of its reply are bytes. Rejects with {@link Unsent} if no server got it.
   */
  evaluate(evaluation: Evaluation, signal: AbortSignal): Promise<unknown>;
  /** Has a cluster's client find out again which node has which slot. */
  rediscover(): void;
  /** A subscriber to any one node, since a cluster passes what is published to all of them. */
  newSubscriber(onLoss: () => void): Promise<SubscriberConnection>;
}

/** A command has failed for its `cause` before any server got it. */
export class Unsent extends Error {
  constructor(cause: unknown) {
    super(messageOf(cause), { cause });
  }
}

/**
 * The word that an error reply of Redis starts with, such as `OOM`; `undefined` for other errors.
 * The clients' classes would tell too, but only by names, which a minifier changes.
 */
export function replyCode(error: unknown): string | undefined {
  return codeOf(error) === undefined ? /^[A-Z]{3,}(?= )/.exec(messageOf(error))?.[0] : undefined;
}

/** One of `nodes`, so that the subscribers of a fleet are spread. */
export function anyOf<Node>(nodes: readonly Node[]): Node {
  if (nodes.length === 0) throw new Error('the cluster has no known master');
  return nodes[Math.floor(Math.random() * nodes.length)];
}
