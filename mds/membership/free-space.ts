import { tryWithin } from '../../base/timing.js';
import { dataCalls, type DeviceSpace } from '../../wire/calls/data.js';
import { presentDataServers, type View } from '../../wire/model/view.js';
import type { Peers } from '../../wire/peer.js';

/** The room on each data server that the view has as alive, and that answers in time. */
export async function queryFreeSpace(timeoutMs: number, peers: Peers, view: View): Promise<Map<string, DeviceSpace>> {
  const answers = presentDataServers(view).map(async (server) => {
    const space = server.alive
      ? await tryWithin(timeoutMs, peers.get(server).call(dataCalls, 'space', null))
      : undefined;
    return space ? [[server.id, space] as const] : [];
  });
  return new Map((await Promise.all(answers)).flat());
}
