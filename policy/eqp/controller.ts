// EQP saves energy by keeping only as many metadata servers on as the load needs. See Hu, Deng and Yang, "On-Demand
// Capacity Provisioning in Storage Clusters Through Workload Pattern Modeling".
//
// Once in each period, the controller estimates the load (load.ts), works out from a queueing model the rate that each
// server can sustain at the target wait (queueing.ts), and picks the fewest servers that cover the load (cover.ts). It
// also wakes a server at once if the mean wait breaks the service-level agreement (SLA). energy.ts models the saving.
//
// This file makes the decisions of the paper's sections IV-D and IV-E, extended to servers of unequal speed.

import { capacityOf, smallestCover } from './cover.js';
import { estimate, growWindow, type Load, type LoadSample } from './load.js';
import { backlogRate, chooseModel, sustainableRate, variability, type Model, type ModelRule } from './queueing.js';

/**
 * A `leaving` server is draining its work before it goes to standby. A `failed` server has died or did not wake, and is
 * not used until the caller reports another state for it.
 */
export type PowerState = 'active' | 'waking' | 'leaving' | 'standby' | 'failed';

export interface PowerServer {
  id: string;
  state: PowerState;
  /** The server's mean service time when it last worked. If it is unknown, the cluster's mean is assumed. */
  serviceSeconds?: number;
  /** The server's requests in the sample. Among servers that can equally be spared, the busiest leaves first. */
  requests?: number;
}

export interface PowerOptions {
  /** E(T_w): the mean wait to plan for. */
  targetWaitSeconds: number;
  /** A mean wait above this breaks the SLA. */
  slaWaitSeconds: number;
  minServers: number;
  /**
   * Without this cap, service times far below the target wait would make the models plan for servers that never idle.
   */
  maxUtilisation: number;
  /** t_p: the time between two regular decisions. */
  periodSeconds: number;
  /** t_r: the time that a server takes to wake. */
  wakeSeconds: number;
  rule: ModelRule;
}

export const DEFAULT_POWER: PowerOptions = {
  targetWaitSeconds: 0.02,
  slaWaitSeconds: 0.03,
  minServers: 1,
  maxUtilisation: 0.8,
  periodSeconds: 30,
  wakeSeconds: 10,
  rule: 'arrivals',
};

/** The controller's memory, as plain data. A new controller starts without it. */
export interface ControllerState {
  /** The recent samples from which the load is estimated, oldest first. */
  window: Load[];
  /** The servers that the last decision counted on. */
  wanted: string[];
  /** The servers that were sent to standby and are still there, with the most recent last. */
  sentToStandby: string[];
}

export interface Observation {
  servers: readonly PowerServer[];
  /** The sample covers the whole period if that has ended, and otherwise the last few seconds. */
  sample: LoadSample;
  /**
   * Within a period, the controller only wakes servers: for a broken SLA, for a failed server, or to reach the minimum.
   */
  periodEnded: boolean;
}

export interface Decision {
  /** Servers to wake, or to reactivate if they are still leaving. */
  wake: string[];
  /** Servers to drain and then suspend. */
  standby: string[];
  reason: string;
  load: Load;
  model: Model;
  state: ControllerState;
}

/** `rate` is the requests per second that the server can sustain. */
type Server = PowerServer & { rate: number };
type Change = { wake?: Server[]; standby?: Server[]; reason: string };

interface Situation {
  /** The servers that are active or waking. */
  on: Server[];
  /** The servers that can be woken, in the order of preference. */
  spare: Server[];
  /** The servers that the last decision counted on, and that have failed since. */
  lost: string[];
  arrivalsPerSecond: number;
  waitSeconds: number;
  periodEnded: boolean;
}

/** A faster server is woken to replace slower ones only if it would also cover this much more load. */
const SWAP_MARGIN = 1.25;
/** This is assumed as the service time of a cluster that has served nothing. */
const MIN_SERVICE_SECONDS = 1e-6;

/** Decides which servers to wake or to send to standby. It changes none of its arguments. */
export function decidePower(
  { servers, sample, periodEnded }: Observation,
  previous: ControllerState = { window: [], wanted: [], sentToStandby: [] },
  overrides: Partial<PowerOptions> = {},
): Decision {
  const options = { ...DEFAULT_POWER, ...overrides };
  const window = periodEnded ? growWindow(previous.window, sample, options.targetWaitSeconds) : previous.window;
  const load = estimate(periodEnded ? window : [sample]);
  const model = chooseModel(load, options.rule);
  const rated = servers.map((server) => {
    const seconds = server.serviceSeconds || load.serviceSeconds || MIN_SERVICE_SECONDS;
    const rate = sustainableRate(variability(model, load), seconds, options.targetWaitSeconds);
    return { ...server, rate: Math.min(rate, options.maxUtilisation / seconds) };
  });
  const inState = (...states: PowerState[]): Server[] => rated.filter(({ state }) => states.includes(state));
  const latestFirst = (a: Server, b: Server): number =>
    previous.sentToStandby.indexOf(b.id) - previous.sentToStandby.indexOf(a.id);
  const situation = {
    on: inState('active', 'waking'),
    spare: [...inState('leaving').sort(latestFirst), ...inState('standby').sort(latestFirst)],
    lost: idsOf(inState('failed')).filter((id) => previous.wanted.includes(id)),
    arrivalsPerSecond: load.arrivalsPerSecond,
    waitSeconds: sample.waitSeconds,
    periodEnded,
  };
  const change = planGrowth(situation, options) ?? planShrinking(situation, options);
  const wake = idsOf(change.wake ?? []);
  const standby = idsOf(change.standby ?? []);
  const wanted = [...idsOf(situation.on), ...wake].filter((id) => !standby.includes(id));
  const stayingOff = idsOf(situation.spare).filter((id) => !wake.includes(id));
  const sentToStandby = [...previous.sentToStandby.filter((id) => stayingOff.includes(id)), ...standby];
  return { wake, standby, reason: change.reason, load, model, state: { window, wanted, sentToStandby } };
}

function idsOf(servers: readonly Server[]): string[] {
  return servers.map(({ id }) => id);
}

function describeCoverage(servers: readonly Server[], arrivalsPerSecond: number): string {
  const who = servers.length === 1 ? '1 server sustains' : `${servers.length} servers sustain`;
  const capacity = arrivalsPerSecond > 0 ? `, and ${who} ${capacityOf(servers).toFixed(0)}` : '';
  return `the load is ${arrivalsPerSecond.toFixed(0)} requests/s${capacity}`;
}

/** Returns undefined if there is no reason to wake a server. */
function planGrowth(situation: Situation, options: PowerOptions): Change | undefined {
  const { on, spare, lost, arrivalsPerSecond, waitSeconds, periodEnded } = situation;
  const capacity = capacityOf(on);
  const slaBroken = waitSeconds > options.slaWaitSeconds;
  const missing = Math.max(1, options.minServers) - on.length;
  const reasons: string[] = [];
  if (lost.length > 0) reasons.push(`${lost.join(', ')} failed`);
  if (missing > 0) reasons.push(`the minimum is ${on.length + missing} and ${on.length} are on`);
  if (slaBroken) reasons.push(`the mean wait of ${(waitSeconds * 1000).toFixed(1)} ms breaks the SLA`);
  const overloaded = periodEnded && arrivalsPerSecond > capacity;
  if (reasons.length === 0 && !overloaded) return undefined;

  const backlog = backlogRate(arrivalsPerSecond, capacity, options.periodSeconds, options.wakeSeconds);
  // A broken SLA justifies one more server even if the model sees no need, unless a server is already waking.
  const forSla = slaBroken && on.every(({ state }) => state === 'active') ? 1 : 0;
  const wake = smallestCover(spare, arrivalsPerSecond + backlog - capacity, Math.max(missing, lost.length, forSla));
  reasons.push(describeCoverage(on, arrivalsPerSecond));
  if (spare.length === 0) reasons.push('no server is left to wake');
  else if (wake.length === 0) reasons.push('a server is waking');
  return { wake, reason: reasons.join('; ') };
}

/**
 * Sends at most half of the servers to standby. If none can be spared, it may wake faster ones to replace them later.
 */
function planShrinking({ on, spare, arrivalsPerSecond, periodEnded }: Situation, options: PowerOptions): Change {
  if (!periodEnded) return { reason: 'the SLA holds' };
  if (on.some(({ state }) => state === 'waking')) return { reason: 'a server is waking' };
  const fewest = Math.max(1, options.minServers, Math.ceil(on.length / 2));
  const leastBusyFirst = on.toSorted((a, b) => (a.requests ?? 0) - (b.requests ?? 0));
  const kept = smallestCover(leastBusyFirst, arrivalsPerSecond, fewest);
  const reason = describeCoverage(kept, arrivalsPerSecond);
  if (kept.length < on.length)
    return { standby: leastBusyFirst.filter((server) => !kept.includes(server)).reverse(), reason };

  const better = smallestCover(
    [...leastBusyFirst, ...spare],
    SWAP_MARGIN * arrivalsPerSecond,
    Math.max(1, options.minServers),
  );
  if (better.length >= on.length) return { reason: `${reason}; none can be spared` };
  const wake = better.filter((server) => !on.includes(server));
  return { wake, reason: `fewer, faster servers will do: ${describeCoverage(better, arrivalsPerSecond)}` };
}
