import type { Socket } from 'node:net';
import type { Codec } from '../codec/codec.ts';
import { codeOf } from '../contract/errors.ts';
import { realNextTick } from '../runtime/real-time.ts';
import { startTimer } from '../runtime/timer.ts';
import { BATCH_KEYS } from './get-batcher.ts';
import type { Message } from './protocol.ts';
import { decodeMessage, LENGTH_BYTES, MAX_MESSAGE_BYTES, MessageWriter } from './wire.ts';

/** Until the first message has arrived, a longer one shows that the peer speaks something else. */
const MAX_HELLO_BYTES = 1024;

/** A long run of messages goes out in pieces, so that both sides work at once. */
const BATCH_BYTES = 64 * 1024;

/** With this much unsent, an owner takes no more calls from the connection. */
const MAX_BACKLOG_BYTES = 4 * 1024 * 1024;

/** A client that reads nothing for this long is cut off. */
const MAX_STALL_MS = 60_000;

/** Hears what happens on a {@link Channel}. */
export interface ChannelListener<V> {
  /** Throwing closes the channel. */
  onMessage(message: Message<V>): void;
  /** The peer had gone before this message was written whole, so it cannot have acted on it. */
  onUndelivered?(message: Message<V>): void;
  onClose(): void;
}

/** Pipelined messages over a socket, which never keeps the process alive. */
export class Channel<V> {
  listener: ChannelListener<V>;

  readonly #socket: Socket;
  readonly #codec: Codec<V>;
  readonly #throttles: boolean;
  readonly #outgoing: MessageWriter<V>;
  #outgoingKeys = 0;
  #lastSent: Message<V> | undefined;
  #incoming: Buffer[] = [];
  #incomingBytes = 0;
  /** How many bytes must be there before another message can be. */
  #neededBytes = LENGTH_BYTES;
  #maxBytes = MAX_HELLO_BYTES;
  #ended = false;

  /** Only one side `throttles`, or each could end up waiting for the other to read. */
  constructor(socket: Socket, codec: Codec<V>, throttles: boolean, listener: ChannelListener<V>) {
    this.#socket = socket.unref();
    this.#codec = codec;
    this.#outgoing = new MessageWriter(codec);
    this.#throttles = throttles;
    this.listener = listener;
    socket.on('data', (chunk) => this.#receive(chunk));
    socket.on('close', () => this.listener.onClose());
    // Every error ends in 'close'.
    socket.on('error', () => undefined);
  }

  /** What has been sent, and is still waiting in this process. */
  get backlogBytes(): number {
    return this.#socket.writableLength + this.#outgoing.length;
  }

  /** Sends by the end of this turn. Throws, and sends nothing, if the message cannot be encoded. */
  send(message: Message<V>): void {
    this.#outgoing.add(message);
    this.#lastSent = message;
    if (this.#outgoingKeys === 0) realNextTick(() => this.#flush());
    this.#outgoingKeys += keysIn(message);
    if (this.#outgoingKeys >= BATCH_KEYS || this.#outgoing.length >= BATCH_BYTES) this.#flush();
  }

  /** Sends what is waiting, and takes no more messages. The peer is left to hang up. */
  end(): void {
    this.#ended = true;
    this.#flush();
    this.#socket.end().resume();
  }

  destroy(): void {
    this.#ended = true;
    this.#socket.destroy();
  }

  #flush(): void {
    const last = this.#lastSent;
    if (last === undefined) return;
    const bytes = this.#outgoing.take();
    this.#outgoingKeys = 0;
    this.#lastSent = undefined;
    if (!this.#socket.writable) {
      this.listener.onUndelivered?.(last);
      return;
    }
    // Node gathers writes that have to wait, and fails them all even if the first ones got through.
    const goesAlone = this.#socket.writableLength === 0;
    this.#socket.write(bytes, (error) => {
      if (goesAlone && codeOf(error) === 'EPIPE') this.listener.onUndelivered?.(last);
    });
  }

  #receive(chunk: Buffer): void {
    if (this.#ended) return;
    this.#incoming.push(chunk);
    this.#incomingBytes += chunk.length;
    this.#deliver();
  }

  #deliver(): void {
    if (this.#incomingBytes < this.#neededBytes) return;
    const bytes = this.#incoming.length === 1 ? this.#incoming[0] : Buffer.concat(this.#incoming);
    try {
      const rest = bytes.subarray(this.#deliverFrom(bytes));
      this.#incoming = rest.length === 0 ? [] : [rest];
      this.#incomingBytes = rest.length;
    } catch {
      this.destroy();
    }
  }

  /** Delivers the whole messages in `bytes`, and returns where it stopped. */
  #deliverFrom(bytes: Buffer): number {
    let at = 0;
    this.#neededBytes = LENGTH_BYTES;
    while (at + LENGTH_BYTES <= bytes.length && !this.#ended && !this.#stalls()) {
      const length = LENGTH_BYTES + bytes.readUInt32LE(at);
      if (length > this.#maxBytes) throw new Error('The message is too long.');
      if (at + length > bytes.length) {
        this.#neededBytes = length;
        break;
      }
      this.#maxBytes = MAX_MESSAGE_BYTES;
      this.listener.onMessage(decodeMessage(bytes, at, (at += length), this.#codec));
    }
    return at;
  }

  /** Stops reading while the peer is behind with its own reading. */
  #stalls(): boolean {
    const socket = this.#socket;
    if (!this.#throttles || socket.writableLength < MAX_BACKLOG_BYTES) return false;
    const cancel = startTimer(MAX_STALL_MS, () => this.destroy());
    socket.pause().once('drain', () => {
      cancel();
      socket.resume();
      this.#deliver();
    });
    return true;
  }
}

/** About how much work a message is for its receiver. */
function keysIn({ data, values }: Message<unknown>): number {
  const keys: unknown = Array.isArray(data) ? data[1] : values;
  return Array.isArray(keys) ? Math.max(1, keys.length) : 1;
}
