import type { FrameReader } from '../frames.js';

/** `refused` says that dialling again will not help. */
export type OnClose = (reason: string, refused?: boolean) => void;

/** A byte stream to one peer. */
export interface Channel {
  /** Starts to feed `reader`. `onClose` comes once, and after it the channel touches no buffer. */
  start(reader: FrameReader, onClose: OnClose): void;
  /** `buffers` must stay unchanged until `onSent`, which also comes if the channel closes first. */
  send(buffers: readonly Buffer[], onSent?: () => void): void;
  setPaused(paused: boolean): void;
  /** Sends what can be sent at once, and closes. */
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
