import { BufferPool } from '../../../base/buffers.js';

/** The most that one read or write of a file asks of the servers. */
export const REQUEST_BYTES = 1 << 20;

/** For requests from the kernel, write-behind and read-ahead. */
export const dataPool = new BufferPool(96 << 20);
