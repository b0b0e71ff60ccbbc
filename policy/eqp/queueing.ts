// Queueing models: Hu, Deng and Yang, Table 2 and §IV-C and D.
import type { Load } from './load.js';

export type Model = 'M/M/1' | 'M/G/1' | 'G/G/1';
/** `paper` chooses by c_s alone. `arrivals` also takes G/G/1 when arrivals are bursty, which the paper's rule misses. */
export type ModelRule = 'paper' | 'arrivals';

/** The paper says "close to 1" and gives no bounds. */
const [NEAR_ONE_FROM, NEAR_ONE_TO] = [0.7, 1.2];

export function chooseModel({ arrivalCv, serviceCv }: Load, rule: ModelRule): Model {
  if (serviceCv < NEAR_ONE_FROM || (rule === 'arrivals' && arrivalCv > NEAR_ONE_TO)) return 'G/G/1';
  return serviceCv > NEAR_ONE_TO ? 'M/G/1' : 'M/M/1';
}

/** The f of T_w = f·ρ·T_s / (1 − ρ). */
export function variability(model: Model, { arrivalCv, serviceCv }: Pick<Load, 'arrivalCv' | 'serviceCv'>): number {
  if (model === 'M/M/1') return 1;
  return ((model === 'M/G/1' ? 1 : arrivalCv ** 2) + serviceCv ** 2) / 2;
}

/** The requests a second at which one server's mean wait is `waitSeconds`. Equal servers: N = λ / this. */
export function sustainableRate(f: number, serviceSeconds: number, waitSeconds: number): number {
  return waitSeconds / (waitSeconds + f * serviceSeconds) / serviceSeconds;
}

/** λ_a, the rate that clears what piled up over a period and a wake-up. The paper's n·λ/N is `capacity`. */
export function backlogRate(
  arrivalsPerSecond: number,
  capacity: number,
  periodSeconds: number,
  wakeSeconds: number,
): number {
  return Math.max(0, arrivalsPerSecond - capacity) * (1 + wakeSeconds / periodSeconds);
}
