#include <sched.h>
#include <stdlib.h>
#include <sys/timerfd.h>
#include <uv.h>

#include "addon.h"

struct watcher {
  uv_poll_t poll;
  napi_env env;
  napi_ref callback;
};

// While `poller` is active, the loop polls without sleeping. These variables are for the main thread's loop only.
static uv_idle_t poller;
static uint64_t poll_until_ns;
// When the current turn of the loop began, or 0 if it has had an event.
static _Thread_local uint64_t empty_since_ns;
static uint64_t polled_ns;

static void on_events(uv_poll_t *poll, int status, int events) {
  struct watcher *watcher = (struct watcher *)poll;
  napi_env env = watcher->env;
  napi_handle_scope scope;
  napi_value callback, argument, error;
  empty_since_ns = 0;
  napi_open_handle_scope(env, &scope);
  napi_get_reference_value(env, watcher->callback, &callback);
  // On an error libuv stops polling; the read that follows tells the caller which error it was.
  napi_create_int32(env, status < 0 ? UV_READABLE | UV_DISCONNECT : events, &argument);
  if (napi_make_callback(env, NULL, callback, callback, 1, &argument, NULL) == napi_pending_exception) {
    napi_get_and_clear_last_exception(env, &error);
    napi_fatal_exception(env, error);
  }
  napi_close_handle_scope(env, scope);
}

static struct watcher *watcher_of(napi_env env, napi_value handle) {
  void *watcher = NULL;
  napi_get_value_external(env, handle, &watcher);
  return watcher;
}

FUNCTION(watch) {
  ARGUMENTS(2);
  uv_loop_t *loop;
  napi_get_uv_event_loop(env, &loop);
  struct watcher *watcher = calloc(1, sizeof *watcher);
  int error = uv_poll_init(loop, &watcher->poll, integer(env, argv[0]));
  if (error) {
    free(watcher);
    napi_throw_error(env, uv_err_name(error), uv_strerror(error));
    return NULL;
  }
  watcher->env = env;
  napi_create_reference(env, argv[1], 1, &watcher->callback);
  napi_value handle;
  napi_create_external(env, watcher, NULL, NULL, &handle);
  return handle;
}

FUNCTION(setEvents) {
  ARGUMENTS(2);
  uv_poll_start(&watcher_of(env, argv[0])->poll, integer(env, argv[1]), on_events);
  return NULL;
}

static void on_closed(uv_handle_t *handle) { free(handle); }

FUNCTION(unwatch) {
  ARGUMENTS(1);
  struct watcher *watcher = watcher_of(env, argv[0]);
  napi_delete_reference(env, watcher->callback);
  uv_close((uv_handle_t *)&watcher->poll, on_closed);
  return NULL;
}

static void on_poll(uv_idle_t *idle) {
  uint64_t now_ns = uv_hrtime();
  if (empty_since_ns) polled_ns += now_ns - empty_since_ns;
  empty_since_ns = now_ns < poll_until_ns ? now_ns : 0;
  if (empty_since_ns) sched_yield();
  else uv_idle_stop(idle);
}

FUNCTION(pollFor) {
  ARGUMENTS(1);
  if (!poller.loop) {
    uv_loop_t *loop;
    napi_get_uv_event_loop(env, &loop);
    uv_idle_init(loop, &poller);
    uv_unref((uv_handle_t *)&poller);
  }
  poll_until_ns = uv_hrtime() + 1000 * integer(env, argv[0]);
  uv_idle_start(&poller, on_poll);
  return NULL;
}

FUNCTION(polledMicroseconds) { return result(env, polled_ns / 1000); }

FUNCTION(createTimer) { return result(env, timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK | TFD_CLOEXEC)); }

FUNCTION(armTimer) {
  ARGUMENTS(2);
  int64_t nanoseconds = integer(env, argv[1]);
  struct itimerspec delay = {.it_value = {nanoseconds / 1000000000, nanoseconds % 1000000000}};
  return result(env, timerfd_settime(integer(env, argv[0]), 0, &delay, NULL));
}

void export_events(napi_env env, napi_value exports) {
  EXPORT(watch);
  EXPORT(setEvents);
  EXPORT(unwatch);
  EXPORT(pollFor);
  EXPORT(polledMicroseconds);
  EXPORT(createTimer);
  EXPORT(armTimer);
}
