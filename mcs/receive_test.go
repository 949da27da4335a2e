package mcs_test

import (
	"errors"
	"slices"
	"testing"

	"github.com/mapgw/mapgw/mcs"
)

func TestBatchesKeepTheOrderAndHarmNoKeptMessage(t *testing.T) {
	const messages = 3000
	b := newBench(t)
	n := b.top()
	from, to := n.dial(), n.dial(7)
	size := func(i int) int { return []int{4, 100, 100, 512, 513, 100, 100, 20000, 100, 100, 70000}[i%11] }
	sent := background(func() (err error) {
		for i := 0; i < messages && err == nil; i++ {
			err = from.Send(b.ctx, 7, numbered(i, size(i)))
		}
		return err
	})
	kept := map[int][]byte{}
	for i, call := 0, 0; i < messages; call++ {
		if call%3 == 0 {
			e, err := to.Receive(b.ctx)
			b.ok(err)
			kept[i] = e.(*mcs.Message).Data
			i++
			continue
		}
		events, err := to.ReceiveBatch(b.ctx)
		b.ok(err)
		for _, e := range events {
			m := e.(*mcs.Message)
			if m.Sender != from.ID() || m.Channel != 7 || !slices.Equal(m.Data, numbered(i, size(i))) {
				t.Fatalf("message %d is wrong", i)
			}
			i++
		}
	}
	b.ok(sent())
	for i, data := range kept {
		if !slices.Equal(data, numbered(i, size(i))) {
			t.Fatalf("message %d changed after it was received", i)
		}
	}
}

func TestABatchEndsAtWhatIsNoMessage(t *testing.T) {
	b := newBench(t)
	p := mcs.NewProvider(mcs.Config{MaxMessageSize: 10})
	defer p.Close(b.ctx)
	d := must(p.AddDomain(mcs.DomainConfig{}))
	from, to := must(d.Attach(b.ctx)), must(d.Attach(b.ctx))
	b.ok(to.Join(b.ctx, 7))
	for _, text := range []string{"a", "b", "far too long", "c"} {
		b.ok(from.Send(b.ctx, 7, []byte(text)))
	}
	b.ok(from.Close(b.ctx))
	var got []string
	for !slices.Contains(got, "detached") {
		events, err := to.ReceiveBatch(b.ctx)
		text := ""
		if _, tooLarge := errors.AsType[*mcs.MessageTooLargeError](err); tooLarge {
			text = "too large"
		} else {
			b.ok(err)
		}
		for _, e := range events {
			switch e := e.(type) {
			case *mcs.Message:
				text += string(e.Data)
			case *mcs.Detached:
				text += "detached"
			}
		}
		got = append(got, text)
	}
	if want := []string{"ab", "too large", "c", "detached"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
	b.ok(to.Close(b.ctx))
	_, err := to.ReceiveBatch(b.ctx)
	b.is(err, mcs.ErrClosed)
}
