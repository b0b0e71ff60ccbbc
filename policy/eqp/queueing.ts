// The queueing models that relate a server's request rate to its mean wait (the paper's Table 2, IV-C and IV-D).

import type { Load } from './load.js';

export type Model = 'M/M/1' | 'M/G/1' | 'G/G/1';
/** The rule `paper` chooses the model by c_s alone. The rule `arrivals` also chooses G/G/1 when arrivals are bursty. */
export type ModelRule = 'paper' | 'arrivals';

/** The paper asks whether a coefficient of variation is "close to 1", and gives no bounds. These are ours. */
const NEAR_ONE_FROM = 0.7;
const NEAR_ONE_TO = 1.2;

export function chooseModel({ arrivalCv, serviceCv }: Load, rule: ModelRule): Model {
  if (serviceCv < NEAR_ONE_FROM || (rule === 'arrivals' && arrivalCv > NEAR_ONE_TO)) return 'G/G/1';
  return serviceCv > NEAR_ONE_TO ? 'M/G/1' : 'M/M/1';
}

/** The factor f in the mean wait T_w = f·ρ·T_s / (1 − ρ), where ρ is the utilisation. */
export function variability(model: Model, { arrivalCv, serviceCv }: Pick<Load, 'arrivalCv' | 'serviceCv'>): number {
  if (model === 'M/M/1') return 1;
  return ((model === 'M/G/1' ? 1 : arrivalCv ** 2) + serviceCv ** 2) / 2;
}

/**
 * The request rate at which one server's mean wait is `waitSeconds`. Of equal servers, N = λ / this rate are needed.
 */
export function sustainableRate(f: number, serviceSeconds: number, waitSeconds: number): number {
  return waitSeconds / (waitSeconds + f * serviceSeconds) / serviceSeconds;
}

/** λ_a: the extra rate that clears the backlog of one period and one wake-up. `capacity` is the paper's n·λ/N. */
export function backlogRate(
  arrivalsPerSecond: number,
  capacity: number,
  periodSeconds: number,
  wakeSeconds: number,
): number {
  return Math.max(0, arrivalsPerSecond - capacity) * (1 + wakeSeconds / periodSeconds);
}
