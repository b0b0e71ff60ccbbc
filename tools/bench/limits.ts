// Limits on the flags that several benchmarks have.
export const MAX_PROCESSES = 512;
export const MAX_ITERATIONS = 10_000;
