package gateway

import (
	"errors"
	"net"
	"strings"
	"testing"

	"github.com/mapgw/mapgw/internal/transport/redial"
	"github.com/mapgw/mapgw/mcs"
)

// absentPeer returns an address at which nothing listens yet. A host address of its own
// keeps other tests off the port.
func absentPeer(t *testing.T) string {
	ln, err := net.Listen("tcp", "127.0.15.4:0")
	must(t, err)
	defer ln.Close()
	return ln.Addr().String()
}

func topAt(t *testing.T, address string) *Gateway {
	return start(t, "listen = {t123 = '"+address+"', map = '', admin = ''}\n"+ops)
}

func problemsOf(t *testing.T, g *Gateway) string {
	s, err := g.Status(patient(t))
	must(t, err)
	return strings.Join(s.Problems, "\n")
}

func TestATerminalWaitsForTheUplinkAndIsThenServed(t *testing.T) {
	address := absentPeer(t)
	leaf := start(t, freePorts+"limits.place_timeout = '1m'\n"+ops+"uplink = 't123://"+address+"'")
	if got := problemsOf(t, leaf); !strings.Contains(got, "new terminals wait") {
		t.Errorf("the problems are %q", got)
	}
	top := topAt(t, address)
	exchange(t, dial(t, leaf, "ops"), dial(t, top, "ops"))
	if got := problemsOf(t, leaf); got != "" {
		t.Errorf("the problems are %q", got)
	}
}

func TestAWaitLongerThanTheHandshakeTimeoutEndsInServingAlone(t *testing.T) {
	var log transcript
	limits := "limits = {handshake_timeout = '1s', place_timeout = '1.2s'}\n"
	g := startWith(t, freePorts+limits+ops+"uplink = 't123://"+absentPeer(t)+"'", &log)
	dial(t, g, "ops")
	log.await(t, "serving alone")
	if got := problemsOf(t, g); !strings.Contains(got, "serving alone") || log.count("serving alone") != 1 {
		t.Errorf("the problems are %q, and the log says it %d times", got, log.count("serving alone"))
	}
}

func TestRefuseAloneRefusesWheneverThereIsNoPlace(t *testing.T) {
	address := absentPeer(t)
	leaf := start(t, freePorts+impatient+ops+"refuse_alone = true\nuplink = 't123://"+address+"'")
	expectRefusal := func() {
		t.Helper()
		_, err := mcs.Dial(patient(t), "t123://"+leaf.Addresses().T123)
		if refused, ok := errors.AsType[*mcs.RefusedError](err); !ok || string(refused.UserData) != redial.NoPlace {
			t.Fatalf("the call gave %v", err)
		}
		if got := problemsOf(t, leaf); !strings.Contains(got, "refusing terminals") {
			t.Errorf("the problems are %q", got)
		}
	}
	expectRefusal()

	top := topAt(t, address)
	eventually(t, "it has its place", func() bool { return problemsOf(t, leaf) == "" })
	u := dial(t, leaf, "ops")
	must(t, top.Close(patient(t)))
	for {
		if _, err := u.Receive(patient(t)); err != nil {
			break
		}
	}
	expectRefusal()
}
