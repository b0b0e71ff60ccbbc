import { z } from 'zod';
import { natural } from './basics.js';

/** See policy/leases/protocol.ts for the levels and the notices. */
export const leaseLevel = z.literal([0, 1, 2, 3]);

/** What a metadata server sends to a client as the rider of a frame. `termMs` is 0 unless the term is extended. */
export const leaseRider = z.tuple([natural, z.array(z.tuple([natural, leaseLevel, z.int()]))]);
export type LeaseRider = z.infer<typeof leaseRider>;

/** What a client does with leases. One that `defers` also delays changes of names, and wants exclusive leases for it. */
export const leaseUse = z.enum(['none', 'caches', 'defers']);
export type LeaseUse = z.infer<typeof leaseUse>;
