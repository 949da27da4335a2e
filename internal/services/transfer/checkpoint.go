package transfer

import (
	"bufio"
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"io"
)

// A checkpoint is a header that names the content, and then a record for each
// block that was written. Neither it nor the data is synced: a record counts only
// if the data, read back, has the record's checksum. So a crash at any moment
// costs the blocks that missed the disk, and no others.
const (
	checkpointMagic   = "mapgw checkpoint"
	checkpointVersion = 1
	recordSize        = 16
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func checkpointHeader(e *entry) []byte {
	b := binary.BigEndian.AppendUint16([]byte(checkpointMagic), checkpointVersion)
	b = binary.BigEndian.AppendUint64(b, uint64(e.size))
	b = append(b, e.sum[:]...)
	b = binary.BigEndian.AppendUint16(b, uint16(len(e.path)))
	return append(b, e.path...)
}

func checkpointRecord(offset int64, data []byte) []byte {
	b := binary.BigEndian.AppendUint64(make([]byte, 0, recordSize), uint64(offset))
	b = binary.BigEndian.AppendUint32(b, uint32(len(data)))
	return binary.BigEndian.AppendUint32(b, recordSum(b, data))
}

func recordSum(place, data []byte) uint32 {
	return crc32.Update(crc32.Checksum(place, castagnoli), castagnoli, data)
}

// A uselessError says why a checkpoint cannot be resumed from.
type uselessError string

func (e uselessError) Error() string { return string(e) }

// readCheckpoint returns the parts of data that the checkpoint proves to be of
// e, and the checkpoint's length without any torn last record.
func readCheckpoint(ctx context.Context, checkpoint io.Reader, data io.ReaderAt, e *entry) (have spans, length int64, err error) {
	r := bufio.NewReader(checkpoint)
	expected := checkpointHeader(e)
	header, _ := r.Peek(len(checkpointMagic) + 2) // a short one is judged below
	if len(header) < len(checkpointMagic)+2 || !bytes.HasPrefix(header, []byte(checkpointMagic)) {
		return nil, 0, uselessError("its checkpoint is damaged")
	}
	if v := binary.BigEndian.Uint16(header[len(checkpointMagic):]); v != checkpointVersion {
		return nil, 0, uselessError(fmt.Sprintf("its checkpoint has version %d, and this mapgw reads version %d", v, checkpointVersion))
	}
	header = make([]byte, len(expected))
	if _, err := io.ReadFull(r, header); err != nil || !bytes.Equal(header, expected) {
		return nil, 0, uselessError("the source has changed since its checkpoint")
	}

	block := blocks.Get().(*[blockSize]byte)
	defer blocks.Put(block)
	var record [recordSize]byte
	length = int64(len(header))
	for ctx.Err() == nil {
		if _, err := io.ReadFull(r, record[:]); err != nil {
			return have, length, nil
		}
		length += recordSize
		offset := int64(binary.BigEndian.Uint64(record[:]))
		n := int64(binary.BigEndian.Uint32(record[8:]))
		if offset < 0 || n > blockSize || offset > e.size-n || len(have) >= maxSpans {
			continue
		}
		if _, err := data.ReadAt(block[:n], offset); err == nil && recordSum(record[:12], block[:n]) == binary.BigEndian.Uint32(record[12:]) {
			have = have.add(span{offset, offset + n})
		}
	}
	return nil, 0, context.Cause(ctx)
}
