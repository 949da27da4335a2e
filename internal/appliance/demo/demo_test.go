package demo

import (
	"crypto/sha256"
	"strings"
	"testing"
	"time"

	"github.com/mapgw/mapgw/internal/testbed/leaks"
)

func TestMain(m *testing.M) { leaks.Main(m) }

func TestEveryStepHappens(t *testing.T) {
	var out strings.Builder
	s := demoRun{out: &out, dwell: streamRate / 2, patience: time.Minute}
	if err := s.run(t.Context()); err != nil {
		t.Fatalf("%v\n%s", err, &out)
	}
	rest := out.String()
	for _, step := range []string{
		"one domain", "unicast is off", "gw4 is back on unicast", "gw4 is on multicast again",
		"Killing gw1", "is the top now", "All 4 copies verified", "saved",
	} {
		var found bool
		_, rest, found = strings.Cut(rest, step)
		if !found {
			t.Fatalf("%q is missing or out of order in:\n%s", step, &out)
		}
	}
}

func TestFailsIfMulticastNeverWorks(t *testing.T) {
	var out strings.Builder
	s := demoRun{out: &out, dwell: messageSize, patience: 2 * time.Second, blocked: true}
	err := s.run(t.Context())
	if err == nil || !strings.Contains(err.Error(), "did not happen") || strings.Contains(out.String(), "Multicast is proven") {
		t.Fatalf("got %v after:\n%s", err, &out)
	}
}

func TestFailsIfACopyDiffers(t *testing.T) {
	s := &stream{ctx: t.Context(), sum: sha256.New(), copies: []*replica{{at: "gw2", sum: sha256.New()}}}
	s.sum.Write([]byte("sent"))
	s.copies[0].sum.Write([]byte("bent"))
	if _, _, err := s.finish(time.Minute); err == nil || !strings.Contains(err.Error(), "the copy at gw2 differs") {
		t.Fatalf("got %v", err)
	}
}
