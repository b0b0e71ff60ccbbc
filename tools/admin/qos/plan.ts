import {
  allocate,
  shareOnServer,
  totalOf,
  type Allotment,
  type Resource,
  type Throughput,
} from '../../../policy/dam/allocation.js';
import { escapeControls, formatTable } from '../../cli/output.js';
import type { PlanInput } from './input.js';

export interface Plan {
  capacity: Throughput;
  expectedUsers: number;
  /** One for each arrival. `offered` is the paper's k/n, and `limitedBy` the resource that reached it. */
  steps: { arrival: string; offered: number; limitedBy: Resource; users: Allotment<string>[] }[];
  /** The last step, split among the servers. */
  servers: { id: string; users: (Throughput & { id: string })[] }[];
}

export function makePlan({ servers, users, expectedUsers = users.length }: PlanInput): Plan {
  const capacity = totalOf(servers);
  const steps = users.map((user, index): Plan['steps'][number] => {
    const allotments = allocate(servers, users.slice(0, index + 1), expectedUsers);
    const used = totalOf(allotments);
    const limitedBy = (used.ssd / capacity.ssd || 0) > (used.hdd / capacity.hdd || 0) ? 'ssd' : 'hdd';
    return { arrival: user.id, offered: (index + 1) / expectedUsers, limitedBy, users: allotments };
  });
  const last = steps.at(-1)?.users ?? [];
  return {
    capacity,
    expectedUsers,
    steps,
    servers: servers.map((server) => ({
      id: server.id,
      users: last.map((user) => ({ id: user.id, ...shareOnServer(user, server, capacity) })),
    })),
  };
}

export function formatPlan({ capacity, expectedUsers, steps, servers }: Plan): string {
  const amount = (value: number): string => (value === 0 || value >= 10 ? value.toFixed(1) : value.toPrecision(3));
  const amounts = ({ hdd, ssd }: Throughput): string[] => [amount(hdd), amount(ssd)];
  const arrivals = steps.map(({ arrival, limitedBy, users }, index) => {
    const offer = `${index + 1}/${expectedUsers} of each resource is on offer, and ${limitedBy.toUpperCase()} runs out first`;
    const rows = users.map((user) => [
      user.id,
      ...amounts(user),
      user.dominant.toUpperCase(),
      `${(100 * user.dominantShare).toFixed(1)}%`,
    ]);
    return `User ${escapeControls(arrival)} arrives: ${offer}.\n${formatTable(['user', 'HDD', 'SSD', 'dominant', 'share'], rows)}`;
  });
  const split = servers.flatMap(({ id, users }) => users.map((user) => [id, user.id, ...amounts(user)]));
  return [
    `Capacity: HDD ${amount(capacity.hdd)}, SSD ${amount(capacity.ssd)}.`,
    ...arrivals,
    `On each server:\n${formatTable(['server', 'user', 'HDD', 'SSD'], split)}`,
  ].join('\n\n');
}
