// A sender and a receiver on NORM's stream API.
//
//   norm send RECEIVERS BITS_PER_SECOND PARITY <payload   (starts on SIGUSR1)
//   norm receive NUMBER BYTES >copy
#include <normApi.h>
#include <signal.h>
#include <unistd.h>

#include <algorithm>
#include <cstdio>
#include <cstdlib>
#include <cstring>

namespace {

const long kWindow = 4 << 20;   // written and not yet acknowledged by all
const long kWarmUp = 256 << 10; // zeros that precede the payload, untimed
const NormNodeId kSender = 1, kFirstReceiver = 2;

NormInstanceHandle instance;
NormSessionHandle session;
char buffer[64 << 10];

void must(bool ok, const char *what) {
  if (!ok) {
    fprintf(stderr, "norm: cannot %s\n", what);
    exit(1);
  }
}

NormEvent next() {
  NormEvent event;
  must(NormGetNextEvent(instance, &event), "get an event");
  return event;
}

void join(NormNodeId id) {
  instance = NormCreateInstance();
  session = NormCreateSession(instance, "239.192.0.1", 6003, id);
  must(session != NORM_SESSION_INVALID, "create a session");
  must(NormSetMulticastInterface(session, "eth0"), "use eth0");
  NormSetTTL(session, 1);
  NormSetBackoffFactor(session, 0);
}

struct Stream {
  NormObjectHandle handle;
  long written = 0, acknowledged = 0;
  long asked = 0; // beyond acknowledged while a watermark is out

  void ask() {
    must(NormSetWatermark(session, handle, true), "set a watermark");
    asked = written;
  }

  void wait() {
    if (next().type != NORM_TX_WATERMARK_COMPLETED) return;
    if (NormGetAckingStatus(session) == NORM_ACK_SUCCESS) {
      acknowledged = asked;
    } else {
      NormResetWatermark(session);
    }
  }

  void write(const char *data, long size) {
    while (size > 0) {
      if (asked == acknowledged && written - acknowledged >= kWindow / 2) ask();
      long room = std::min(size, kWindow - (written - acknowledged));
      long n = room > 0 ? NormStreamWrite(handle, data, room) : 0;
      data += n, size -= n, written += n;
      if (n == 0) wait();
    }
  }

  void drain() {
    NormStreamFlush(handle, true, NORM_FLUSH_ACTIVE);
    while (acknowledged < written) {
      if (asked == acknowledged) ask();
      wait();
    }
  }
};

void send(int receivers, double rate, int parity) {
  sigset_t start; // blocked before NORM's thread inherits the mask
  sigemptyset(&start);
  sigaddset(&start, SIGUSR1);
  sigprocmask(SIG_BLOCK, &start, nullptr);

  join(kSender);
  NormSetTxRate(session, rate);
  NormSetGrttEstimate(session, 0.001);
  NormSetGrttMax(session, 0.001);
  NormSetFlowControl(session, 0); // the window does that
  must(NormStartSender(session, 1, 4 * kWindow, 1400, 64, parity), "start the sender");
  NormSetTxSocketBuffer(session, kWindow);
  for (int i = 0; i < receivers; i++) must(NormAddAckingNode(session, kFirstReceiver + i), "add a receiver");
  Stream stream{NormStreamOpen(session, 2 * kWindow)};
  must(stream.handle != NORM_OBJECT_INVALID, "open a stream");
  while (stream.written < kWarmUp) stream.write(buffer, sizeof buffer);
  stream.drain();

  fputs("ready\n", stderr);
  int received;
  sigwait(&start, &received);
  for (long n; (n = read(0, buffer, sizeof buffer)) != 0;) {
    must(n > 0, "read the payload");
    stream.write(buffer, n);
  }
  stream.drain();
}

// receive never returns: the sender may still want an acknowledgement.
void receive(int number, long size) {
  static char output[64 << 10];
  setvbuf(stdout, output, _IOFBF, sizeof output);
  join(kFirstReceiver + number);
  NormSetDefaultUnicastNack(session, true);
  NormSetDefaultSyncPolicy(session, NORM_SYNC_STREAM);
  must(NormStartReceiver(session, 8 * kWindow), "start the receiver");
  NormSetRxSocketBuffer(session, kWindow);
  fputs("ready\n", stderr);
  for (long position = -kWarmUp;;) {
    NormEvent event = next();
    while (event.type == NORM_RX_OBJECT_UPDATED) {
      unsigned n = position < 0 ? std::min<long>(-position, sizeof buffer) : sizeof buffer;
      must(NormStreamRead(event.object, buffer, &n), "read on: the stream has a gap");
      if (n == 0) break;
      if (position >= 0) must(fwrite(buffer, 1, n, stdout) == n, "write the copy");
      position += n;
      if (position >= size) must(fflush(stdout) == 0, "write the copy");
    }
  }
}

} // namespace

int main(int argc, char **argv) {
  if (argc == 5 && !strcmp(argv[1], "send")) {
    send(atoi(argv[2]), atof(argv[3]), atoi(argv[4]));
    NormDestroyInstance(instance);
    return 0;
  }
  must(argc == 4 && !strcmp(argv[1], "receive"), "understand the arguments");
  receive(atoi(argv[2]), atol(argv[3]));
}
