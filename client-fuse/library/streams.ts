import { Readable, Writable } from 'node:stream';
import { REQUEST_BYTES } from '../core/io/pool.js';
import { integer } from './arguments.js';
import type { FileHandle } from './file-handle.js';

export interface WriteStreamOptions {
  /** By default, the handle's position. */
  start?: number;
  encoding?: BufferEncoding;
  highWaterMark?: number;
  /** Whether the handle is closed with the stream. It is by default. */
  autoClose?: boolean;
  signal?: AbortSignal;
}

export interface ReadStreamOptions extends WriteStreamOptions {
  /** The last byte, inclusive. */
  end?: number;
}

type Done = (error?: Error | null) => void;

function closer(handle: FileHandle, autoClose = true): (error: Error | null, done: Done) => void {
  return (error, done) =>
    void (autoClose ? handle.close() : Promise.resolve()).then(
      () => done(error),
      (failure: Error) => done(error ?? failure),
    );
}

export function readStream(handle: FileHandle, options: ReadStreamOptions): Readable {
  const { start, end = Infinity, encoding, highWaterMark = REQUEST_BYTES, signal } = options;
  let at = integer('start', start ?? 0);
  if (end !== Infinity) integer('end', end, at);
  return new Readable({
    ...{ encoding, highWaterMark, signal, destroy: closer(handle, options.autoClose) },
    read(size) {
      const buffer = Buffer.allocUnsafe(Math.min(Math.max(1, size), end + 1 - at));
      handle.read(buffer, { position: start === undefined ? null : at }).then(
        ({ bytesRead }) => {
          at += bytesRead;
          const chunk = bytesRead < buffer.length ? Buffer.from(buffer.subarray(0, bytesRead)) : buffer;
          this.push(bytesRead === 0 ? null : chunk);
        },
        (error: Error) => this.destroy(error),
      );
    },
  });
}

export function writeStream(handle: FileHandle, options: WriteStreamOptions): Writable {
  const { start, encoding, highWaterMark = REQUEST_BYTES, signal } = options;
  let at = start === undefined ? null : integer('start', start);
  return new Writable({
    ...{ defaultEncoding: encoding, highWaterMark, signal, destroy: closer(handle, options.autoClose) },
    write(chunk: Buffer, _encoding, done) {
      handle.write(chunk, { position: at }).then(() => done(), done);
      if (at !== null) at += chunk.length;
    },
    // "finish" must not come before a failure of write-behind is known.
    final: (done) => void handle.flush().then(() => done(), done),
  });
}
