// The native addon: system calls on files (files.c) and sockets (sockets.c), polling and timers on Node's event loop
// (events.c), and the processor's CRC32C (crc.c). It has no logic of its own. This file converts arguments and results,
// and registers the functions, which base/native.ts declares and documents.
#include "addon.h"

void export_function(napi_env env, napi_value exports, const char *name, napi_callback function) {
  napi_value value;
  napi_create_function(env, name, NAPI_AUTO_LENGTH, function, NULL, &value);
  napi_set_named_property(env, exports, name, value);
}

int64_t integer(napi_env env, napi_value value) {
  int64_t number = -1;
  napi_get_value_int64(env, value, &number);
  return number;
}

// Converts a system call's result for JavaScript: -1 becomes -errno.
napi_value result(napi_env env, int64_t value_or_minus_one) {
  napi_value value;
  napi_create_int64(env, value_or_minus_one == -1 ? -errno : value_or_minus_one, &value);
  return value;
}

struct iovec bytes_of(napi_env env, napi_value buffer) {
  struct iovec vector = {0};
  napi_get_buffer_info(env, buffer, &vector.iov_base, &vector.iov_len);
  return vector;
}

// Takes the first MAX_VECTORS buffers; the caller sees the rest as a short transfer.
int vectors_of(napi_env env, napi_value buffers, struct iovec *vectors) {
  uint32_t count = 0;
  napi_get_array_length(env, buffers, &count);
  if (count > MAX_VECTORS) count = MAX_VECTORS;
  for (uint32_t index = 0; index < count; index++) {
    napi_value buffer;
    napi_get_element(env, buffers, index, &buffer);
    vectors[index] = bytes_of(env, buffer);
  }
  return count;
}

FUNCTION(pageOffset) {
  ARGUMENTS(1);
  return result(env, (uintptr_t)bytes_of(env, argv[0]).iov_base % 4096);
}

NAPI_MODULE_INIT() {
  EXPORT(pageOffset);
  export_files(env, exports);
  export_sockets(env, exports);
  export_events(env, exports);
  export_crc(env, exports);
  return exports;
}
