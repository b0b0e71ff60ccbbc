// The EQP paper's experiment: a cluster of equal servers (cluster.ts) serves a changing load (loads.ts or
// arrivals-file.ts), once under each policy of provisioners.ts. A policy wakes servers and sends them to standby. The
// result compares the policies' energy and their violations of the SLA, and report.ts prints it.

import { UsageError } from '../../../base/usage-error.js';
import { required } from '../../../policy/assert.js';
import { DEFAULT_POWER } from '../../../policy/eqp/controller.js';
import { joules } from '../../../policy/eqp/energy.js';
import { sustainableRate, variability } from '../../../policy/eqp/queueing.js';
import { sum } from '../../../policy/numbers.js';
import { Random } from '../../../policy/random.js';
import { Cluster, type Dispatch, type SimulatedRequest } from './cluster.js';
import { MAX_SERVERS } from './limits.js';
import type { Traffic } from './loads.js';
import { PROVISIONERS, recentLoad, type Calibration } from './provisioners.js';

export interface EqpSetup {
  seed: number;
  serviceSeconds: number;
  /** Service times are exponential if this is 1, and otherwise log-normal. */
  serviceCv: number;
  dispatch: Dispatch;
  /** The default is twice the number that the mean load needs to keep the SLA. */
  servers?: number;
}

export interface Period {
  endSeconds: number;
  arrivalsPerSecond: number;
  waitSeconds: number;
  /** The number of active servers at the end of the period. */
  servers: number;
  /** The energy used since the start of the run. */
  joules: number;
}

export interface EqpResult {
  setup: Required<EqpSetup> & {
    load: string;
    seconds: number;
    requests: number;
    slaWaitSeconds: number;
    targetWaitSeconds: number;
  };
  policies: {
    policy: string;
    joules: number;
    /** The fraction of energy saved, compared with keeping all servers on. */
    saving: number;
    /** The number of periods whose mean wait broke the SLA. */
    violations: number;
    /** The paper's measure: the sum over those periods of (wait − SLA) / SLA. */
    violationRatio: number;
    meanServers: number;
    wakeUps: number;
    periods: Period[];
  }[];
}

const { periodSeconds, slaWaitSeconds, targetWaitSeconds } = DEFAULT_POWER;

function calibrate({ arrivalCv }: Traffic, { serviceSeconds, serviceCv }: EqpSetup): Calibration {
  const f = variability('G/G/1', { arrivalCv, serviceCv });
  return {
    serviceSeconds,
    rateAtSla: sustainableRate(f, serviceSeconds, slaWaitSeconds),
    rateAtTarget: sustainableRate(f, serviceSeconds, targetWaitSeconds),
  };
}

/** Requests that arrive at the same instant come from one client, and so hash to one server. */
function requestsAt(
  times: Iterable<number>,
  { serviceSeconds, serviceCv }: EqpSetup,
  random: Random,
): SimulatedRequest[] {
  const requests: SimulatedRequest[] = [];
  for (const atSeconds of times) {
    const last = requests.at(-1);
    requests.push({
      atSeconds,
      serviceSeconds:
        serviceCv === 1 ? random.exponential(serviceSeconds) : random.logNormal(serviceSeconds, serviceCv),
      hash: last?.atSeconds === atSeconds ? last.hash : random.next(),
    });
  }
  return requests;
}

/** Describes the period that has just ended. The last period of a run may be shorter than the others. */
function periodOf(cluster: Cluster): Period {
  const seconds = cluster.nowSeconds % periodSeconds || periodSeconds;
  const { arrivalsPerSecond, waitSeconds } = recentLoad(cluster, seconds);
  const servers = cluster.inState('active').length;
  return { endSeconds: cluster.nowSeconds, arrivalsPerSecond, waitSeconds, servers, joules: joules(cluster.usage) };
}

/** Runs every policy on the same requests. Half of the servers are active at the start, as in the paper. */
export function simulateEqp(traffic: Traffic, setup: EqpSetup): EqpResult {
  const calibration = calibrate(traffic, setup);
  const servers = setup.servers ?? 2 * Math.ceil(traffic.meanRate / calibration.rateAtSla);
  if (servers > MAX_SERVERS) {
    throw new UsageError(
      `this load needs ${servers} servers, and the limit is ${MAX_SERVERS}; give a shorter --service time`,
    );
  }
  const runs = Object.entries(PROVISIONERS).map(([policy, create]) => {
    const cluster = new Cluster(servers, policy === 'all-on' ? servers : Math.ceil(servers / 2), setup.dispatch);
    return { policy, cluster, provision: create(cluster, calibration), periods: new Array<Period>() };
  });
  // The seed is inverted so that service times do not use the same random sequence as the arrivals.
  const random = new Random(~setup.seed);
  let requests = 0;
  for (let second = 1; second <= traffic.seconds; second++) {
    const batch = requestsAt(traffic.arrivalsIn(second - 1), setup, random);
    requests += batch.length;
    for (const { cluster, provision, periods } of runs) {
      cluster.runSecond(batch);
      if (second % periodSeconds === 0 || second === traffic.seconds) periods.push(periodOf(cluster));
      if (second < traffic.seconds) provision();
    }
  }
  const allOn = runs.find(({ policy }) => policy === 'all-on');
  const allOnJoules = joules(required(allOn, 'the all-on run').cluster.usage);
  const policies = runs.map(({ policy, cluster: { usage }, periods }) => {
    const excesses = periods.map(({ waitSeconds }) => waitSeconds / slaWaitSeconds - 1).filter((excess) => excess > 0);
    return {
      policy,
      joules: joules(usage),
      saving: 1 - joules(usage) / allOnJoules,
      violations: excesses.length,
      violationRatio: sum(excesses),
      meanServers: (usage.busySeconds + usage.idleSeconds) / traffic.seconds,
      wakeUps: usage.resumes,
      periods,
    };
  });
  const { name: load, seconds } = traffic;
  return { setup: { ...setup, servers, load, seconds, requests, slaWaitSeconds, targetWaitSeconds }, policies };
}
