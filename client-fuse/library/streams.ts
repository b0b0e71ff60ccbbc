import { Readable, Writable } from 'node:stream';
import { REQUEST_BYTES } from '../core/io/pool.js';
import { checkInteger } from './arguments.js';
import type { FileHandle } from './file-handle.js';

export interface WriteStreamOptions {
  /** The offset of the first byte. By default, the stream uses the handle's position. */
  start?: number;
  encoding?: BufferEncoding;
  highWaterMark?: number;
  /** Whether the handle is closed together with the stream. The default is true. */
  autoClose?: boolean;
  signal?: AbortSignal;
}

export interface ReadStreamOptions extends WriteStreamOptions {
  /** The offset of the last byte, inclusive. */
  end?: number;
}

type Done = (error?: Error | null) => void;

/** Returns a stream's `destroy`. If the stream has already failed, that error is reported instead of the close's. */
function destroyerFor(handle: FileHandle, autoClose = true): (error: Error | null, done: Done) => void {
  return (error, done) => {
    const closing = autoClose ? handle.close() : Promise.resolve();
    closing.then(
      () => done(error),
      (closeError: Error) => done(error ?? closeError),
    );
  };
}

export function readStream(handle: FileHandle, options: ReadStreamOptions): Readable {
  const { start, end = Infinity, encoding, highWaterMark = REQUEST_BYTES, signal } = options;
  let offset = checkInteger('start', start ?? 0);
  if (end !== Infinity) checkInteger('end', end, offset);
  return new Readable({
    encoding,
    highWaterMark,
    signal,
    destroy: destroyerFor(handle, options.autoClose),
    read(size) {
      const buffer = Buffer.allocUnsafe(Math.min(Math.max(1, size), end + 1 - offset));
      handle.read(buffer, { position: start === undefined ? null : offset }).then(
        ({ bytesRead }) => {
          offset += bytesRead;
          // A short chunk is copied, so that it does not keep the whole, partly uninitialised buffer alive.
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
  let position = start === undefined ? null : checkInteger('start', start);
  return new Writable({
    defaultEncoding: encoding,
    highWaterMark,
    signal,
    destroy: destroyerFor(handle, options.autoClose),
    write(chunk: Buffer, _encoding, done) {
      handle.write(chunk, { position }).then(() => done(), done);
      if (position !== null) position += chunk.length;
    },
    // Flush first, so that the stream does not emit "finish" while a buffered write can still fail.
    final(done) {
      handle.flush().then(() => done(), done);
    },
  });
}
