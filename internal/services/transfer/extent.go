package transfer

import (
	"context"
	"slices"
	"time"

	"github.com/mapgw/mapgw/internal/services/transfer/internal/disk"
	"github.com/mapgw/mapgw/internal/services/transfer/internal/pace"
)

// rateSlack is how much unused time the rate cap lets a sender make up for.
const rateSlack = 20 * time.Millisecond

// A Compression says when data is compressed. A block that does not shrink never is.
type Compression int

// The settings for Compression.
const (
	CompressAuto Compression = iota // unless a trial shows that plain data is faster
	CompressAlways
	CompressNever
)

// sendExtent sends a part of the file that lies at start, in the shortest form that all who
// want it can read.
func (t *senderConn) sendExtent(ctx context.Context, start int64, x disk.Extent) error {
	if !t.compact {
		w := &chunkWriter{ctx: ctx, conn: t, offset: start + x.Offset}
		_, err := x.WriteTo(w)
		return err
	}
	for run := range x.Runs() {
		var err error
		if run.Data == nil {
			err = t.sendContent(ctx, &blank{start + run.Offset, run.Size}, pace.Amount{Content: run.Size})
		} else {
			err = t.sendData(ctx, start+run.Offset, run.Data)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// A chunkWriter sends what is written to it as it is, to successive offsets.
type chunkWriter struct {
	ctx    context.Context
	conn   *senderConn
	offset int64
}

func (w *chunkWriter) Write(b []byte) (int, error) {
	if err := w.conn.sendChunks(w.ctx, w.offset, b); err != nil {
		return 0, err
	}
	w.offset += int64(len(b))
	return len(b), nil
}

func (t *senderConn) sendData(ctx context.Context, offset int64, b []byte) error {
	for data := range slices.Chunk(b, t.packSize) {
		began := time.Now()
		var frame []byte
		if t.packs() {
			frame = t.packer.Pack(data)
		}
		var err error
		if frame == nil {
			err = t.sendChunks(ctx, offset, data)
		} else {
			err = t.sendContent(ctx, &packed{offset, len(data), frame}, pace.Amount{Content: int64(len(data)), Carried: int64(len(frame))})
		}
		if err != nil {
			return err
		}
		t.choice.Sent(len(data), time.Since(began))
		offset += int64(len(data))
	}
	return nil
}

func (t *senderConn) packs() bool {
	if t.Compression == CompressAuto {
		return t.choice.Packs()
	}
	return t.Compression == CompressAlways
}

func (t *senderConn) sendChunks(ctx context.Context, offset int64, b []byte) error {
	for data := range slices.Chunk(b, t.chunkSize) {
		n := int64(len(data))
		if err := t.sendContent(ctx, &chunk{offset, data}, pace.Amount{Content: n, Carried: n}); err != nil {
			return err
		}
		offset += n
	}
	return nil
}

// sendContent sends a message that holds a part of a file, when the rate allows.
func (t *senderConn) sendContent(ctx context.Context, m message, size pace.Amount) error {
	if t.Rate > 0 {
		if earliest := time.Now().Add(-rateSlack); t.due.Before(earliest) {
			t.due = earliest
		}
		t.due = t.due.Add(time.Duration(size.Carried) * time.Second / time.Duration(t.Rate))
	}
	if err := t.await(ctx, func(now time.Time) bool { return !now.Before(t.due) }); err != nil {
		return err
	}
	if err := t.send(ctx, m); err != nil {
		return err
	}
	t.sent += size.Carried
	t.progress.sent(size.Content)
	t.roster.advance(size)
	return nil
}

// passOver notes content that was only summed. Receivers that have it sum it too, so it
// counts towards how far the sender may be ahead.
func (t *senderConn) passOver(size int64) {
	t.progress.summed(size)
	t.roster.advance(pace.Amount{Content: size})
}
