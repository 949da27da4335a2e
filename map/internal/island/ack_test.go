package island

import "testing"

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
