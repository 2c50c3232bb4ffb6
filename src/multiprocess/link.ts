import type { Codec } from '../codec/codec.ts';
import type { OpenOptions } from '../index.ts';
import type { ChannelListener } from './channel.ts';
import type { MeetingPlace } from './meeting-place.ts';
import type { Message } from './protocol.ts';

/** A way to the owner: over a socket, or straight into this very process. */
export interface Link {
  readonly isOwner: boolean;
  /** What has been sent, and is still waiting in this process. */
  readonly backlogBytes: number;
  /** Throws, and sends nothing, if the message cannot be encoded. */
  send(message: Message<unknown>): void;
  close(): Promise<void>;
}

/** Hears what comes from the owner. */
export type LinkListener = ChannelListener<unknown>;

/** What it takes to join the owner of a directory, or to become it. */
export interface SharedSettings {
  readonly directory: string;
  readonly place: MeetingPlace;
  readonly codec: Codec<unknown>;
  readonly timeoutMs: number;
  /** For `Cache.open`. */
  readonly options: OpenOptions;
}

/** What each side says first. */
export interface Hello {
  readonly version: number;
  readonly codec: string;
}
