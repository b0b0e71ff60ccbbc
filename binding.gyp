{
  "targets": [
    {
      "target_name": "motley",
      "sources": ["native/addon.c", "native/files.c", "native/sockets.c", "native/events.c", "native/crc.c"],
      "defines": ["_GNU_SOURCE", "NAPI_VERSION=8"],
      "cflags": ["-O3", "-std=gnu11", "-Wall"]
    }
  ]
}
