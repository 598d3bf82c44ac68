/* The C client across the death of the leader. See runThroughFailover in ../failover.ts. */
#define THREADED
#include <poll.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <zookeeper/zookeeper.h>

#define PIPELINED 500
#define OPEN (&ZOO_OPEN_ACL_UNSAFE)
#define MUST(call) must(#call, call)
#define UNTIL(condition)                                     \
  for (int polls = 0; !(condition); polls++, usleep(25000)) \
    if (polls == 2400) must(#condition, ZOPERATIONTIMEOUT)

static atomic_int changes, completed, out_of_order;

static void must(const char *what, int code) {
  if (code == ZOK) return;
  fprintf(stderr, "%s: %s\n", what, zerror(code));
  exit(1);
}

static void on_event(zhandle_t *zk, int type, int state, const char *path, void *context) {
  if (type == ZOO_CHANGED_EVENT) changes++;
}

static void on_set(int code, const struct Stat *stat, const void *context) {
  MUST(code);
  if (stat->version != completed + 1) out_of_order++;
  completed++;
}

static int input_waits(void) { return poll(&(struct pollfd){.fd = STDIN_FILENO, .events = POLLIN}, 1, 0) > 0; }

/* Returns whether the write was acknowledged. One that was not may or may not have happened. */
static int append(zhandle_t *zk) {
  int code = zoo_create(zk, "/log/entry-", "x", 1, OPEN, ZOO_PERSISTENT_SEQUENTIAL, NULL, 0);
  if (code == ZCONNECTIONLOSS) return 0;
  MUST(code);
  return 1;
}

int main(int argc, char **argv) {
  setvbuf(stdout, NULL, _IOLBF, 0);
  zoo_set_debug_level(ZOO_LOG_LEVEL_WARN);
  zoo_deterministic_conn_order(1);
  zhandle_t *zk = zookeeper_init(argv[1], on_event, 30000, NULL, NULL, 0);
  UNTIL(zoo_state(zk) == ZOO_CONNECTED_STATE);
  int64_t session = zoo_client_id(zk)->client_id;

  struct Stat stat;
  char data[64];
  int length = sizeof data;
  MUST(zoo_add_auth(zk, "digest", "ann:secret", 10, NULL, NULL));
  MUST(zoo_create(zk, "/private", "mine", 4, &ZOO_CREATOR_ALL_ACL, ZOO_PERSISTENT, NULL, 0));
  MUST(zoo_create(zk, "/log", NULL, -1, OPEN, ZOO_PERSISTENT, NULL, 0));
  MUST(zoo_create2(zk, "/alive", "", 0, OPEN, ZOO_EPHEMERAL, NULL, 0, &stat));
  MUST(zoo_get(zk, "/log", 1, data, &length, &stat));
  printf("nullDataLength=%d\n", length);

  int sent = 0, acknowledged = 0;
  for (; sent < 20; sent++) acknowledged += append(zk);
  puts("midway");
  for (; !input_waits(); sent++, usleep(2000)) acknowledged += append(zk);
  UNTIL(zoo_exists(zk, "/alive", 0, &stat) == ZOK);
  printf("sessionKept=%d\n", zoo_client_id(zk)->client_id == session && stat.ephemeralOwner == session);

  for (int i = 0; i < PIPELINED; i++) MUST(zoo_aset(zk, "/log", "y", 1, -1, on_set, NULL));
  UNTIL(completed == PIPELINED);
  printf("outOfOrder=%d\nwatchEvents=%d\n", out_of_order, changes);

  struct String_vector names;
  MUST(zoo_get_children2(zk, "/log", 0, &names, &stat));
  printf("acknowledgedKept=%d\n", names.count >= acknowledged && names.count <= sent);

  length = sizeof data;
  MUST(zoo_get(zk, "/private", 0, data, &length, &stat));
  printf("ownerReads=%.*s\n", length, data);

  zoo_op_t ops[3];
  zoo_op_result_t results[3];
  zoo_create_op_init(&ops[0], "/made", "", 0, OPEN, ZOO_PERSISTENT, data, sizeof data);
  zoo_check_op_init(&ops[1], "/log", 0);
  zoo_delete_op_init(&ops[2], "/alive", -1);
  int code = zoo_multi(zk, 3, ops, results);
  printf("failedMulti=%d:%d,%d,%d\n", code, results[0].err, results[1].err, results[2].err);
  zoo_check_op_init(&ops[1], "/log", PIPELINED);
  MUST(zoo_multi(zk, 3, ops, results));
  printf("multiCreated=%s\n", data);

  MUST(zoo_create_ttl(zk, "/brief", "", 0, OPEN, ZOO_PERSISTENT_WITH_TTL, 100, NULL, 0));
  UNTIL(zoo_exists(zk, "/brief", 0, &stat) == ZNONODE);
  MUST(zookeeper_close(zk));
  return 0;
}
