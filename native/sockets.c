#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "addon.h"

union address {
  struct sockaddr any;
  struct sockaddr_in v4;
  struct sockaddr_in6 v6;
};

// Closes the socket, keeps errno, and returns -1.
static int close_and_fail(int fd) {
  int error = errno;
  close(fd);
  errno = error;
  return -1;
}

static int enable(int fd, int level, int option) { return setsockopt(fd, level, option, &(int){1}, sizeof(int)); }

static int socket_for(napi_env env, napi_value *ip_and_port, union address *address) {
  char ip[INET6_ADDRSTRLEN] = "";
  napi_get_value_string_utf8(env, ip_and_port[0], ip, sizeof ip, NULL);
  memset(address, 0, sizeof *address);
  if (inet_pton(AF_INET, ip, &address->v4.sin_addr) == 1) address->any.sa_family = AF_INET;
  else if (inet_pton(AF_INET6, ip, &address->v6.sin6_addr) == 1) address->any.sa_family = AF_INET6;
  address->v4.sin_port = htons(integer(env, ip_and_port[1]));  // IPv6 has its port at the same offset.
  int fd = socket(address->any.sa_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
  // Accepted sockets inherit these from the listener.
  if (fd >= 0 && (enable(fd, IPPROTO_TCP, TCP_NODELAY) || enable(fd, SOL_SOCKET, SO_KEEPALIVE))) {
    return close_and_fail(fd);
  }
  return fd;
}

FUNCTION(listen) {
  ARGUMENTS(2);
  union address address;
  int fd = socket_for(env, argv, &address);
  if (fd >= 0 && (enable(fd, SOL_SOCKET, SO_REUSEADDR) || bind(fd, &address.any, sizeof address) || listen(fd, SOMAXCONN))) {
    fd = close_and_fail(fd);
  }
  return result(env, fd);
}

FUNCTION(connect) {
  ARGUMENTS(2);
  union address address;
  int fd = socket_for(env, argv, &address);
  if (fd >= 0 && connect(fd, &address.any, sizeof address) && errno != EINPROGRESS) fd = close_and_fail(fd);
  return result(env, fd);
}

FUNCTION(accept) {
  ARGUMENTS(1);
  return result(env, accept4(integer(env, argv[0]), NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC));
}

FUNCTION(localPort) {
  ARGUMENTS(1);
  union address address;
  int failed = getsockname(integer(env, argv[0]), &address.any, &(socklen_t){sizeof address});
  return result(env, failed ? -1 : ntohs(address.v4.sin_port));
}

FUNCTION(socketPair) {
  ARGUMENTS(1);
  struct iovec pair = bytes_of(env, argv[0]);
  errno = EINVAL;
  return result(env, pair.iov_len < 2 * sizeof(int) ? -1 : socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, pair.iov_base));
}

FUNCTION(receiveDescriptor) {
  ARGUMENTS(1);
  union {
    struct cmsghdr header;
    char space[CMSG_SPACE(sizeof(int))];
  } control;
  struct iovec byte = {&(char){0}, 1};
  struct msghdr message = {.msg_iov = &byte, .msg_iovlen = 1, .msg_control = &control, .msg_controllen = sizeof control};
  if (recvmsg(integer(env, argv[0]), &message, MSG_DONTWAIT | MSG_CMSG_CLOEXEC) < 0) return result(env, -1);
  struct cmsghdr *header = CMSG_FIRSTHDR(&message);
  int fd = -1;
  errno = EBADMSG;
  if (header && header->cmsg_type == SCM_RIGHTS) memcpy(&fd, CMSG_DATA(header), sizeof fd);
  return result(env, fd);
}

void export_sockets(napi_env env, napi_value exports) {
  EXPORT(listen);
  EXPORT(connect);
  EXPORT(accept);
  EXPORT(localPort);
  EXPORT(socketPair);
  EXPORT(receiveDescriptor);
}
