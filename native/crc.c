// Checksums many 4 KiB blocks in one call, with the processor's CRC32C instruction. Calling a library for each block
// costs a quarter of a streaming read. wire/checksums.ts falls back to that on processors other than x86-64.
#include "addon.h"

#ifdef __x86_64__
#include <nmmintrin.h>
#include <string.h>

#define BLOCK_BYTES 4096
#define CHECKSUM_BYTES 4
#define INTERLEAVED_BLOCKS 8

// The instruction has a latency of three cycles, so `count` independent blocks are interleaved.
__attribute__((target("sse4.2"), always_inline)) static inline void checksum(const char *data, char *out, int count) {
  uint64_t crc[INTERLEAVED_BLOCKS] = {0}, word;
  for (int at = 0; at < BLOCK_BYTES; at += sizeof word) {
    for (int block = 0; block < count; block++) {
      memcpy(&word, data + block * BLOCK_BYTES + at, sizeof word);
      crc[block] = _mm_crc32_u64(crc[block], word);
    }
  }
  for (int block = 0; block < count; block++) {
    memcpy(out + CHECKSUM_BYTES * block, &(uint32_t){crc[block]}, CHECKSUM_BYTES);
  }
}

__attribute__((target("sse4.2"))) FUNCTION(checksumBlocks) {
  ARGUMENTS(3);
  struct iovec data = bytes_of(env, argv[0]), checksums = bytes_of(env, argv[1]);
  size_t blocks = data.iov_len / BLOCK_BYTES, at = integer(env, argv[2]), block = 0;
  errno = ERANGE;
  if (at > checksums.iov_len || CHECKSUM_BYTES * blocks > checksums.iov_len - at) return result(env, -1);
  char *from = data.iov_base, *to = (char *)checksums.iov_base + at;
  for (; block + INTERLEAVED_BLOCKS <= blocks; block += INTERLEAVED_BLOCKS) {
    checksum(from + block * BLOCK_BYTES, to + CHECKSUM_BYTES * block, INTERLEAVED_BLOCKS);
  }
  for (; block + 3 <= blocks; block += 3) checksum(from + block * BLOCK_BYTES, to + CHECKSUM_BYTES * block, 3);
  for (; block < blocks; block++) checksum(from + block * BLOCK_BYTES, to + CHECKSUM_BYTES * block, 1);
  return result(env, blocks);
}

void export_crc(napi_env env, napi_value exports) {
  if (__builtin_cpu_supports("sse4.2")) EXPORT(checksumBlocks);
}
#else
void export_crc(napi_env env, napi_value exports) {}
#endif
