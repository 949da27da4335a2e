package island

import (
	"testing"
	"time"
)

// A sender's credit returns by whole batches, so a late acknowledgement of a few packets
// can stop it.
func TestTheEndOfABurstIsAcknowledgedSoon(t *testing.T) {
	c := newConference(t, "star", 0)
	c.warmUp()
	for messages := 16; messages < 200; messages++ {
		c.Run(ackIdle)
		c.send(messages, 1400)
		if took := c.finish(); took > ackLate/2 {
			t.Fatalf("the credit for %d messages came back after %v", messages, took)
		}
		c.send(1, 1400)
		if took := c.finish(); took > ackLate/2 {
			t.Fatalf("the credit for one message after %d came back after %v", messages, took)
		}
	}
}

func TestAcknowledgementsNeverOutweighATrickle(t *testing.T) {
	for _, size := range []int{100, 1300} {
		for every := time.Millisecond; every < 12*time.Millisecond; every += 700 * time.Microsecond {
			c := newConference(t, "star", 0)
			c.warmUp()
			receiver := c.receivers[0].node.host
			before := receiver.Sent
			c.trickle(size, every, 5*time.Second)
			c.Run(5 * time.Second)
			if back, forth := receiver.Sent-before, int64(5*time.Second/every)*int64(size); back > forth/4 {
				t.Errorf("%d octets every %v: a receiver sent %d for %d", size, every, back, forth)
			}
		}
	}
}
