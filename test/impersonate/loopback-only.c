// Preloaded into gnutls-serv, which has no option to listen on loopback alone.
#define _GNU_SOURCE
#include <netinet/in.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

int bind(int socket, __CONST_SOCKADDR_ARG requested, socklen_t size) {
  struct sockaddr_storage address;
  memcpy(&address, requested.__sockaddr__, size);
  if (address.ss_family == AF_INET) {
    ((struct sockaddr_in*)&address)->sin_addr.s_addr = htonl(INADDR_LOOPBACK);
  } else if (address.ss_family == AF_INET6) {
    ((struct sockaddr_in6*)&address)->sin6_addr = in6addr_loopback;
  }
  return syscall(SYS_bind, socket, &address, size);
}
