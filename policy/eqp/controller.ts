// EQP's decisions (Hu, Deng and Yang, §IV-D and E), for servers of unequal speed.
import { capacityOf, smallestCover } from './cover.js';
import { estimate, growWindow, type Load, type LoadSample } from './load.js';
import { backlogRate, chooseModel, sustainableRate, variability, type Model, type ModelRule } from './queueing.js';

/** `leaving`: draining before standby. `failed`: dead, or did not wake; it is skipped until the caller says otherwise. */
export type PowerState = 'active' | 'waking' | 'leaving' | 'standby' | 'failed';

export interface PowerServer {
  id: string;
  state: PowerState;
  /** Its mean service time when it last worked. If unknown, the cluster's is assumed. */
  serviceSeconds?: number;
  /** In the sample. Of servers that are equally dispensable, the busiest leaves first. */
  requests?: number;
}

export interface PowerOptions {
  /** E(T_w): the mean wait to plan for. */
  targetWaitSeconds: number;
  /** A mean wait above this breaks the SLA. */
  slaWaitSeconds: number;
  minServers: number;
  /** With service times far below the target, the models would plan for servers that are never idle. */
  maxUtilisation: number;
  /** t_p */
  periodSeconds: number;
  /** t_r */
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
  window: Load[];
  /** The servers that the last decision counted on. */
  wanted: string[];
  /** Servers sent to standby, the latest last. */
  left: string[];
}

export interface Observation {
  servers: readonly PowerServer[];
  /** Of the whole period if it has ended, and else of the last few seconds. */
  sample: LoadSample;
  /** Within a period the controller only grows, and only for a broken SLA, a lost server or the minimum. */
  periodEnded: boolean;
}

export interface Decision {
  /** Servers to wake, or to call back if they are still leaving. */
  wake: string[];
  /** Servers to drain and then suspend. */
  standby: string[];
  reason: string;
  load: Load;
  model: Model;
  state: ControllerState;
}

type Server = PowerServer & { rate: number };
type Change = { wake?: Server[]; standby?: Server[]; reason: string };

interface Situation {
  /** Active or waking. */
  on: Server[];
  /** In the order in which they should be called. */
  spare: Server[];
  /** Counted on, and failed since. */
  lost: string[];
  arrivalsPerSecond: number;
  waitSeconds: number;
  periodEnded: boolean;
}

/** A faster server is woken to replace slower ones only if it would also cover this much more load. */
const SWAP_MARGIN = 1.25;
/** Stands in for the service time of a cluster that has served nothing. */
const MIN_SERVICE_SECONDS = 1e-6;

/** One step. It changes none of its arguments. */
export function decidePower(
  { servers, sample, periodEnded }: Observation,
  previous: ControllerState = { window: [], wanted: [], left: [] },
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
  const latestFirst = (a: Server, b: Server): number => previous.left.indexOf(b.id) - previous.left.indexOf(a.id);
  const situation = {
    on: inState('active', 'waking'),
    spare: [...inState('leaving').sort(latestFirst), ...inState('standby').sort(latestFirst)],
    lost: idsOf(inState('failed')).filter((id) => previous.wanted.includes(id)),
    arrivalsPerSecond: load.arrivalsPerSecond,
    waitSeconds: sample.waitSeconds,
    periodEnded,
  };
  const change = grow(situation, options) ?? shrink(situation, options);
  const [wake, standby] = [idsOf(change.wake ?? []), idsOf(change.standby ?? [])];
  const wanted = [...idsOf(situation.on), ...wake].filter((id) => !standby.includes(id));
  const away = idsOf(situation.spare).filter((id) => !wake.includes(id));
  const left = [...previous.left.filter((id) => away.includes(id)), ...standby];
  return { wake, standby, reason: change.reason, load, model, state: { window, wanted, left } };
}

function idsOf(servers: readonly Server[]): string[] {
  return servers.map(({ id }) => id);
}

function coverage(servers: readonly Server[], arrivalsPerSecond: number): string {
  const who = servers.length === 1 ? '1 server sustains' : `${servers.length} servers sustain`;
  const capacity = arrivalsPerSecond > 0 ? `, and ${who} ${capacityOf(servers).toFixed(0)}` : '';
  return `the load is ${arrivalsPerSecond.toFixed(0)} requests/s${capacity}`;
}

function grow(situation: Situation, options: PowerOptions): Change | undefined {
  const { on, spare, lost, arrivalsPerSecond, waitSeconds, periodEnded } = situation;
  const capacity = capacityOf(on);
  const broken = waitSeconds > options.slaWaitSeconds;
  const missing = Math.max(1, options.minServers) - on.length;
  const causes = [
    lost.length > 0 && `${lost.join(', ')} failed`,
    missing > 0 && `the minimum is ${on.length + missing} and ${on.length} are on`,
    broken && `the mean wait of ${(waitSeconds * 1000).toFixed(1)} ms breaks the SLA`,
  ].filter(Boolean);
  if (causes.length === 0 && !(periodEnded && arrivalsPerSecond > capacity)) return undefined;

  const backlog = backlogRate(arrivalsPerSecond, capacity, options.periodSeconds, options.wakeSeconds);
  // A broken SLA is worth a server even if the model sees no need, unless one is on its way.
  const forSla = broken && on.every(({ state }) => state === 'active') ? 1 : 0;
  const wake = smallestCover(spare, arrivalsPerSecond + backlog - capacity, Math.max(missing, lost.length, forSla));
  const outcome = spare.length === 0 ? ['no server is left to wake'] : wake.length === 0 ? ['a server is waking'] : [];
  return { wake, reason: [...causes, coverage(on, arrivalsPerSecond), ...outcome].join('; ') };
}

function shrink({ on, spare, arrivalsPerSecond, periodEnded }: Situation, options: PowerOptions): Change {
  if (!periodEnded) return { reason: 'the SLA holds' };
  if (on.some(({ state }) => state === 'waking')) return { reason: 'a server is waking' };
  const fewest = Math.max(1, options.minServers, Math.ceil(on.length / 2));
  const calmestFirst = on.toSorted((a, b) => (a.requests ?? 0) - (b.requests ?? 0));
  const kept = smallestCover(calmestFirst, arrivalsPerSecond, fewest);
  const reason = coverage(kept, arrivalsPerSecond);
  if (kept.length < on.length)
    return { standby: calmestFirst.filter((server) => !kept.includes(server)).reverse(), reason };

  const better = smallestCover(
    [...calmestFirst, ...spare],
    SWAP_MARGIN * arrivalsPerSecond,
    Math.max(1, options.minServers),
  );
  if (better.length >= on.length) return { reason: `${reason}; none can be spared` };
  const wake = better.filter((server) => !on.includes(server));
  return { wake, reason: `fewer, faster servers will do: ${coverage(better, arrivalsPerSecond)}` };
}
