// The processor's CRC32C instruction over many 4 KiB blocks in one call. A library call for each block costs a
// quarter of a streaming read; elsewhere than on x86-64, wire/checksums.ts makes those calls all the same.
#include "addon.h"

#ifdef __x86_64__
#include <nmmintrin.h>
#include <string.h>

#define BLOCK_BYTES 4096
#define LANES 8

// The instruction has a latency of three cycles, so independent blocks are interleaved.
__attribute__((target("sse4.2"), always_inline)) static inline void sum(const char *data, char *sums, int lanes) {
  uint64_t crc[LANES] = {0}, word;
  for (int at = 0; at < BLOCK_BYTES; at += sizeof word) {
    for (int lane = 0; lane < lanes; lane++) {
      memcpy(&word, data + lane * BLOCK_BYTES + at, sizeof word);
      crc[lane] = _mm_crc32_u64(crc[lane], word);
    }
  }
  for (int lane = 0; lane < lanes; lane++) memcpy(sums + 4 * lane, &(uint32_t){crc[lane]}, 4);
}

__attribute__((target("sse4.2"))) FUNCTION(sumBlocks) {
  ARGUMENTS(3);
  struct iovec data = bytes_of(env, argv[0]), sums = bytes_of(env, argv[1]);
  size_t blocks = data.iov_len / BLOCK_BYTES, at = integer(env, argv[2]), block = 0;
  errno = ERANGE;
  if (at > sums.iov_len || 4 * blocks > sums.iov_len - at) return result(env, -1);
  char *from = data.iov_base, *to = (char *)sums.iov_base + at;
  for (; block + LANES <= blocks; block += LANES) sum(from + block * BLOCK_BYTES, to + 4 * block, LANES);
  for (; block < blocks; block++) sum(from + block * BLOCK_BYTES, to + 4 * block, 1);
  return result(env, blocks);
}

void export_crc(napi_env env, napi_value exports) {
  if (__builtin_cpu_supports("sse4.2")) EXPORT(sumBlocks);
}
#else
void export_crc(napi_env env, napi_value exports) {}
#endif
