package transfer

import (
	"context"
	"errors"
	"io"
	"os"
	"syscall"
	"time"

	"github.com/mapgw/mapgw/internal/services/transfer/internal/disk"
)

var errPipeSpent = errors.New("the sender now offers other content than has gone into the pipe")

// A pipe is an output that takes one file in order, and cannot take anything back. It is
// its own sink.
//
// A sender that is started again may have other content. So it must send the start once
// more, which is compared with what has gone out, before anything is added to that.
type pipe struct {
	ctx    context.Context // ends a write that is blocked
	output io.Writer
	file   *os.File // the output, if it was opened here

	running    runningSum // of what this session has brought
	written    int64
	writtenSum digest // set while the running sum is shorter
	newSession bool
	fault      error // once it is set, nothing more may go out
}

func newPipe(ctx context.Context, output io.Writer) *pipe { return &pipe{ctx: ctx, output: output} }

// openPipe waits until a named pipe has a reader.
func openPipe(ctx context.Context, cfg *ReceiveConfig) (*pipe, error) {
	for first := true; ; first = false {
		f, err := os.OpenFile(cfg.To, os.O_WRONLY|syscall.O_NONBLOCK|syscall.O_NOCTTY, 0)
		if err == nil {
			return &pipe{ctx: ctx, output: f, file: f}, nil
		}
		if !errors.Is(err, syscall.ENXIO) || !isPipe(cfg.To) {
			return nil, err
		}
		if first {
			cfg.Observer.tell(Event{Kind: Notice, Path: cfg.To, Detail: "waiting for a program to read the pipe"})
		}
		select {
		case <-time.After(tick):
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
	}
}

func (p *pipe) begin(*call, *identity) error {
	p.newSession = true
	return nil
}

func (p *pipe) examine(_ context.Context, items []*item) {
	for _, it := range items {
		caughtUp := p.running.length == p.written
		if caughtUp {
			p.writtenSum = p.running.sum()
		}
		hasAll := caughtUp && it.kind == kindFile && it.size == p.written
		if p.newSession && !hasAll {
			p.running = runningSum{}
		}
		p.newSession = false
		it.sink = p
		it.inOrder = true
	}
}

func (p *pipe) held() spans { return spans{}.add(span{0, p.running.length}) }

func (p *pipe) put(x disk.Extent) error {
	if p.fault == nil {
		p.fault = p.take(x)
	}
	return p.fault
}

// take needs an extent that leaves no gap.
func (p *pipe) take(x disk.Extent) error {
	if repeated := min(x.End(), p.written); p.running.length < repeated {
		p.running.add(x.Part(p.running.length, repeated))
		if repeated == p.written && p.running.sum() != p.writtenSum {
			return errPipeSpent
		}
	}
	if p.running.length >= x.End() {
		return nil
	}
	return p.write(x.Part(p.running.length, x.End()))
}

func (p *pipe) write(x disk.Extent) error {
	done := make(chan error, 1)
	go func() {
		_, err := x.WriteTo(p.output)
		done <- err
	}()
	p.running.add(x)
	p.written = x.End()
	select {
	case err := <-done:
		return err
	case <-p.ctx.Done():
		return context.Cause(p.ctx)
	}
}

func (p *pipe) differs(length int64, sum digest) (bool, error) {
	return p.running.length == length && p.running.sum() != sum, nil
}

func (p *pipe) restart() (sink, error) { return nil, errMismatch }

func (p *pipe) commit(_ context.Context, items []*item) {
	for _, it := range items {
		switch {
		case p.fault != nil:
			it.fail(p.fault)
		case p.written != it.size:
			it.fail(errPipeSpent)
		case p.running.sum() != it.sum:
			it.fail(errMismatch)
		default:
			it.verdict = received
		}
	}
}

func (p *pipe) close() error {
	if p.file == nil {
		return nil
	}
	return p.file.Close()
}

func (p *pipe) flush() error                            { return nil }
func (p *pipe) pause() error                            { return nil }
func (p *pipe) discard()                                {}
func (p *pipe) complete(context.Context, []*item, bool) {}
func (p *pipe) sync() error                             { return nil }
func (p *pipe) end(bool)                                {}
