import { withLocation } from '../input/errors.js';
import { lineBatches } from '../input/text.js';
import type { TraceRequest } from './request.js';

/** A parser for a format that has one record on each line. */
export interface LineFormat {
  /** Adds the line's requests to `batch`, or throws a `ValueError` if the line is bad. */
  read(line: string, batch: TraceRequest[]): void;
  /** Returns the requests that the parser has held back until the end of the file. */
  finish?(): TraceRequest[];
}

export async function* lineRequests(
  path: string,
  chunks: AsyncIterable<string>,
  format: LineFormat,
): AsyncGenerator<TraceRequest[]> {
  for await (const { firstLine, lines } of lineBatches(path, chunks)) {
    const batch: TraceRequest[] = [];
    lines.forEach((text, index) => {
      const line = text.trim();
      try {
        if (line) format.read(line, batch);
      } catch (error) {
        throw withLocation(error, path, firstLine + index);
      }
    });
    yield batch;
  }
  yield format.finish?.() ?? [];
}
