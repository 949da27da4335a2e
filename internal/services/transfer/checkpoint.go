package transfer

import (
	"bufio"
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"

	"github.com/mapgw/mapgw/internal/services/transfer/internal/disk"
)

// A checkpoint is a header that names the content, and then a record for each
// block that was written. Neither it nor the data is synced: a record counts only
// if the data, read back, has the record's checksum. So a crash at any moment
// costs the blocks that missed the disk, and no others.
const (
	checkpointMagic   = "mapgw checkpoint"
	checkpointVersion = 1
	recordSize        = 16
	// zerosFlag is set in the length of a record of zeros, whose checksum covers no data.
	// The first release passes over a record that seems so long.
	zerosFlag = 1 << 31
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func checkpointHeader(e *entry) []byte {
	b := binary.BigEndian.AppendUint16([]byte(checkpointMagic), checkpointVersion)
	b = binary.BigEndian.AppendUint64(b, uint64(e.size))
	b = append(b, e.sum[:]...)
	b = binary.BigEndian.AppendUint16(b, uint16(len(e.path)))
	return append(b, e.path...)
}

// isHeaderOf reports whether a header may be that of e. If either lacks the digest, the
// sender's milestones and the check at the end have to decide.
func isHeaderOf(header []byte, e *entry) bool {
	const sumOffset = len(checkpointMagic) + 2 + 8
	named := *e
	if stored := digest(header[sumOffset:]); !stored.known() || !e.sum.known() {
		named.sum = stored
	}
	return bytes.Equal(header, checkpointHeader(&named))
}

func checkpointRecord(x disk.Extent) []byte {
	length := uint32(x.Size)
	if x.Data == nil {
		length |= zerosFlag
	}
	b := binary.BigEndian.AppendUint64(make([]byte, 0, recordSize), uint64(x.Offset))
	b = binary.BigEndian.AppendUint32(b, length)
	return binary.BigEndian.AppendUint32(b, recordSum(b, x.Data))
}

func recordSum(place, data []byte) uint32 {
	return crc32.Update(crc32.Checksum(place, castagnoli), castagnoli, data)
}

// A uselessError says why a checkpoint cannot be resumed from.
type uselessError string

func (e uselessError) Error() string { return string(e) }

// readCheckpoint returns the parts of data that the checkpoint proves were written for
// e, and the checkpoint's length without any torn last record.
func readCheckpoint(ctx context.Context, checkpoint io.Reader, data *os.File, e *entry) (have spans, length int64, err error) {
	r := bufio.NewReader(checkpoint)
	header, _ := r.Peek(len(checkpointMagic) + 2) // a short one is judged below
	if len(header) < len(checkpointMagic)+2 || !bytes.HasPrefix(header, []byte(checkpointMagic)) {
		return nil, 0, uselessError("its checkpoint is damaged")
	}
	if v := binary.BigEndian.Uint16(header[len(checkpointMagic):]); v != checkpointVersion {
		return nil, 0, uselessError(fmt.Sprintf("its checkpoint has version %d, and this mapgw reads version %d", v, checkpointVersion))
	}
	header = make([]byte, len(checkpointHeader(e)))
	if _, err := io.ReadFull(r, header); err != nil || !isHeaderOf(header, e) {
		return nil, 0, uselessError("the source has changed since its checkpoint")
	}

	var record [recordSize]byte
	length = int64(len(header))
	reader := disk.NewReader(data, 0)
	for ctx.Err() == nil {
		if _, err := io.ReadFull(r, record[:]); err != nil {
			return have, length, nil
		}
		length += recordSize
		if s, ok := checkRecord(ctx, record, reader, e.size); ok && len(have) < maxSpans {
			have = have.add(s)
		}
	}
	return nil, 0, context.Cause(ctx)
}

var errNotZero = errors.New("not zero")

// checkRecord returns the span that a record names, and whether the data is as it says.
func checkRecord(ctx context.Context, record [recordSize]byte, data *disk.Reader, size int64) (span, bool) {
	offset := int64(binary.BigEndian.Uint64(record[:]))
	length := binary.BigEndian.Uint32(record[8:])
	zeros := length&zerosFlag != 0
	n := int64(length &^ zerosFlag)
	if offset < 0 || offset > size-n || n > disk.MaxZeros {
		return span{}, false
	}
	sum := crc32.New(castagnoli)
	sum.Write(record[:12])
	s := span{offset, offset + n}
	err := readSpan(ctx, data, s, func(x disk.Extent) (err error) {
		if !zeros {
			_, err = x.WriteTo(sum)
		} else if !x.IsZero() {
			err = errNotZero
		}
		return err
	})
	return s, err == nil && sum.Sum32() == binary.BigEndian.Uint32(record[12:])
}
