package engine

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/mapgw/mapgw/internal/codec/mcspdu"
)

// A closeMode says how much a tcSet still owes its peer.
type closeMode uint8

const (
	// closeInOrder writes everything, and waits for the peer's end while the
	// peer keeps moving.
	closeInOrder closeMode = iota
	// closeBriefly writes what the initial TC holds, within lingerTime.
	closeBriefly
)

// closePoll is the longest that the closer goes without a look at the sockets.
const closePoll = 50 * time.Millisecond

// Close implements domain.Output.
func (ts *tcSet) Close(cause error) {
	ts.cause = cmp.Or(cause, ErrClosed)
	if ts.rejected || ts.draining.Load() {
		ts.shut(closeBriefly)
	} else {
		ts.shut(closeInOrder)
	}
}

// leave begins our orderly close. The link stays in the machine until the
// peer's end, so that what the peer had sent by then is still delivered.
func (ts *tcSet) leave(r mcspdu.Reason) {
	if ts.closing.Load() || ts.draining.Load() {
		return
	}
	ts.cause = ErrClosed
	ts.SendControl(&mcspdu.DisconnectProviderUltimatum{Reason: r})
	ts.shut(closeInOrder)
}

// abort ends the link without waiting for the peer.
func (ts *tcSet) abort(cause error) {
	if ts.cause == nil {
		ts.cause = cause
	}
	ts.hangUp(true)
	ts.shut(closeBriefly)
	ts.domain.machine.Drop(ts.link)
}

// hangUp closes the sockets. Any goroutine may call it.
func (ts *tcSet) hangUp(abrupt bool) {
	ts.goneOnce.Do(func() {
		close(ts.gone)
		for _, t := range ts.tcs {
			if abrupt {
				t.EachSocket(reset)
			}
			_ = t.NetConn().Close()
		}
	})
}

// shut hands the queued output to a closer. Its credit goes back at once:
// nothing more is added, and a leaving peer should hold no one up.
func (ts *tcSet) shut(mode closeMode) {
	if ts.closing.Swap(true) {
		return
	}
	d := ts.domain
	c := &closer{tcSet: ts, mode: mode, patience: d.closePatience(ts.link), output: make([][][]byte, len(ts.tcs))}
	for i, t := range ts.tcs {
		for k := len(t.batch); k < t.queue.Len(); k++ {
			c.output[i] = append(c.output[i], t.queue.At(k).framed)
		}
		t.remove(t.queue.Len())
	}
	cause := ts.cause
	if !errors.Is(cause, ErrClosed) {
		ts.conn.Report(cause)
	}
	d.workers.Go(func() {
		err := c.run()
		d.Post(func(time.Time) {
			d.machine.Drop(ts.link)
			switch {
			case !errors.Is(cause, ErrClosed):
				ts.conn.Ended(cause)
			case err != nil:
				ts.conn.Ended(fmt.Errorf("data may be lost: %w", err))
			default:
				ts.conn.Ended(nil)
			}
		})
	})
}

// A closer ends a tcSet's sockets, off the domain's goroutine.
type closer struct {
	*tcSet
	mode     closeMode
	patience time.Duration
	output   [][][]byte // by TC
	owed     uint64     // what the initial TC's peer must take, the ultimatum apart
}

// run returns nil if the peer took everything and then closed.
func (c *closer) run() error {
	flushed := make(chan struct{})
	var flushErr error
	go func() {
		defer close(flushed)
		flushErr = c.flush()
	}()
	err := c.await(flushed, c.inputOver)
	if err == nil {
		err = c.verdict(flushErr)
	}
	c.hangUp(false)
	<-flushed
	return err
}

// flush writes the output and half-closes. The ultimatum, which is last on the
// initial TC, waits until the other TCs' data has arrived: a peer is entitled
// to close them all when it sees it (6.3).
func (c *closer) flush() error {
	defer func() {
		for _, t := range c.tcs {
			closeWrite(t.NetConn())
		}
	}()
	first := c.output[0]
	if c.mode == closeBriefly || len(first) == 0 {
		return c.writeOwed(first)
	}
	last := first[len(first)-1:]
	first = first[:len(first)-1]
	var g errgroup.Group
	g.Go(func() error { return c.writeOwed(first) })
	for i, t := range c.tcs[1:] {
		g.Go(func() error {
			if err := c.write(t, c.output[i+1]); err != nil {
				return err
			}
			return c.acknowledged(t)
		})
	}
	if err := g.Wait(); err != nil {
		return err
	}
	_ = c.write(c.tcs[0], last) // if the peer has left meanwhile, it needs none
	return nil
}

func (c *closer) writeOwed(framed [][]byte) error {
	err := c.write(c.tcs[0], framed)
	c.owed = writtenOn(c.tcs[0])
	return err
}

func (c *closer) write(t *priorityTC, framed [][]byte) error {
	t.flight.Wait()
	if t.writeErr != nil || len(framed) == 0 {
		return t.writeErr
	}
	return t.Write(framed)
}

var (
	errUntaken  = errors.New("the peer left before it had taken everything")
	errCutShort = errors.New("the close was cut short")
)

// acknowledged waits until the peer's TCP has all that was written to t. The
// kernel offers no event for that.
func (c *closer) acknowledged(t *priorityTC) error {
	// Sockets that t gains later hold none of it, and may never all be quiet.
	var sockets []net.Conn
	t.EachSocket(func(s net.Conn) { sockets = append(sockets, s) })
	waiting := func() bool {
		return slices.ContainsFunc(sockets, func(s net.Conn) bool { return Unacknowledged(s) > 0 })
	}
	pause := time.Millisecond
	for waiting() {
		select {
		case <-time.After(pause):
		case <-c.gone:
			return errUntaken
		case <-c.inputOver:
			if waiting() {
				return errUntaken
			}
		}
		pause = min(2*pause, closePoll)
	}
	return nil
}

// await waits for each of the events, as long as the peer keeps moving.
func (c *closer) await(events ...<-chan struct{}) error {
	limit := c.patience
	progress := Progress(c.movement)
	if c.mode == closeBriefly {
		limit = lingerTime
		progress = func() (uint64, bool) { return 0, false } // nothing extends a brief close
	}
	wait := CloseWait{Period: closePoll, Looks: int(limit/closePoll) + 1, Peers: []Progress{progress}, Cut: c.gone}
	_, err := wait.Await(events...)
	if errors.Is(err, ErrStalled) {
		return fmt.Errorf("the peer neither read nor closed for %v: %w", limit, err)
	}
	return err
}

// movement returns a count that grows as the peer reads, and whether our own
// quota is keeping us from seeing its end.
func (c *closer) movement() (count uint64, held bool) {
	count = uint64(c.signsOfLife.Load())
	for _, t := range c.tcs {
		n, _ := takenOn(t)
		blocked, _ := t.quota.state()
		count += n
		held = held || blocked
	}
	return count, held
}

// verdict judges an orderly close, once both ends have finished. A peer that
// closes with data unread resets the connection; one that closed before the
// data came never acknowledges it.
func (c *closer) verdict(flushErr error) error {
	if flushErr != nil {
		return flushErr
	}
	for _, t := range c.tcs {
		if t.readErr != nil {
			return t.readErr
		}
	}
	if taken, ok := takenOn(c.tcs[0]); ok && taken < c.owed {
		return errUntaken
	}
	return nil
}
