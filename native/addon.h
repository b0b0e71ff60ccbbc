// Thin wrappers of the system calls that Node lacks, or for which Node throws an exception on EAGAIN.
// Each returns its result, or -errno. base/native.ts declares and documents them.
#pragma once
#include <errno.h>
#include <node_api.h>
#include <stdint.h>
#include <sys/uio.h>

#define FUNCTION(name) static napi_value js_##name(napi_env env, napi_callback_info info)
#define ARGUMENTS(count) \
  napi_value argv[count]; \
  napi_get_cb_info(env, info, &(size_t){count}, argv, NULL, NULL)
#define EXPORT(name) export_function(env, exports, #name, js_##name)
#define MAX_VECTORS 1024

void export_function(napi_env env, napi_value exports, const char *name, napi_callback function);
int64_t integer(napi_env env, napi_value value);
napi_value result(napi_env env, int64_t value_or_minus_one);
struct iovec bytes_of(napi_env env, napi_value buffer);
int vectors_of(napi_env env, napi_value buffers, struct iovec *vectors);

void export_files(napi_env env, napi_value exports);
void export_sockets(napi_env env, napi_value exports);
void export_events(napi_env env, napi_value exports);
void export_crc(napi_env env, napi_value exports);
