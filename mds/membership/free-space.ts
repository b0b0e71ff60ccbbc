import { tryWithin } from '../../base/timing.js';
import { dataCalls, type DeviceSpace } from '../../wire/calls/data.js';
import { presentDataServers, type View } from '../../wire/model/view.js';
import type { Peers } from '../../wire/peer.js';

/** Asks the live data servers for their free space. The result leaves out those that do not answer in time. */
export async function queryFreeSpace(timeoutMs: number, peers: Peers, view: View): Promise<Map<string, DeviceSpace>> {
  const live = presentDataServers(view).filter(({ alive }) => alive);
  const answers = await Promise.all(
    live.map(async (server) => ({
      id: server.id,
      space: await tryWithin(timeoutMs, peers.get(server).call(dataCalls, 'space', null)),
    })),
  );
  const spaces = new Map<string, DeviceSpace>();
  for (const { id, space } of answers) {
    if (space) spaces.set(id, space);
  }
  return spaces;
}
