// A transport carries bytes between two processes, and knows nothing of calls. This file has the interfaces, which
// tcp.ts and tls.ts implement.
import type { FrameReader } from '../frames.js';

/** `refused` says that dialling again will not help. */
export type OnClose = (reason: string, refused?: boolean) => void;

/** A byte stream to one peer. */
export interface Channel {
  /** Starts to feed `reader`. `onClose` is called once, and after that the channel touches no buffer. */
  start(reader: FrameReader, onClose: OnClose): void;
  /** `buffers` must stay unchanged until `onSent` is called, which also happens if the channel closes first. */
  send(buffers: readonly Buffer[], onSent?: () => void): void;
  setPaused(paused: boolean): void;
  /** Sends what can be sent without waiting, and closes. */
  close(reason: string): void;
}

export interface Address {
  host: string;
  port: number;
}

export interface Listener {
  port: number;
  close(): void;
}

/** Plain TCP or TLS. */
export interface Transport {
  dial(address: Address): Promise<Channel>;
  listen(address: Address, onChannel: (channel: Channel) => void): Promise<Listener>;
}
