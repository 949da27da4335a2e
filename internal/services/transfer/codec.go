package transfer

import (
	"encoding/binary"
	"errors"
	"time"
)

var errMalformed = errors.New("malformed transfer message")

// A codec either appends fields to b or takes them from it, so that one list of
// fields serves both directions. Reading stops at the first fault.
type codec struct {
	b       []byte
	reading bool
	bad     bool
}

// require marks what is being read as malformed unless ok.
func (c *codec) require(ok bool) {
	if c.reading && !ok {
		c.b = nil
		c.bad = true
	}
}

func number[T ~uint8 | ~uint32 | ~int | ~int64](c *codec, v *T, limit T) {
	if !c.reading {
		c.b = binary.AppendUvarint(c.b, uint64(*v))
		return
	}
	u, n := binary.Uvarint(c.b)
	c.require(n > 0 && u <= uint64(limit))
	if !c.bad {
		*v = T(u)
		c.b = c.b[n:]
	}
}

func list[S ~[]T, T any](c *codec, s *S, limit int, each func(*T)) {
	n := len(*s)
	number(c, &n, limit)
	c.require(n <= len(c.b))
	if c.reading && !c.bad && n > 0 {
		*s = make(S, n)
	}
	for i := range *s {
		each(&(*s)[i])
	}
}

func (c *codec) octets(v []byte) {
	if !c.reading {
		c.b = append(c.b, v...)
		return
	}
	c.require(len(v) <= len(c.b))
	if !c.bad {
		copy(v, c.b)
		c.b = c.b[len(v):]
	}
}

// rest is the remainder of the message. It is not copied when read.
func (c *codec) rest(v *[]byte) {
	if c.reading {
		*v = c.b
		c.b = nil
	} else {
		c.b = append(c.b, *v...)
	}
}

// blob is a length and that many octets. They are copied when read.
func (c *codec) blob(v *[]byte, limit int) {
	n := len(*v)
	number(c, &n, limit)
	c.require(n <= len(c.b))
	if c.reading && !c.bad {
		*v = make([]byte, n)
	}
	c.octets(*v)
}

func (c *codec) flag(v *bool) {
	var n uint8
	if *v {
		n = 1
	}
	number(c, &n, 1)
	*v = n == 1
}

// more reports whether the fields follow that the first release does not know. They are
// written if they say something, and read if they are there.
func (c *codec) more(saySomething bool) bool {
	if c.reading {
		return len(c.b) > 0
	}
	return saySomething
}

// text cuts what it writes to maxText octets.
func (c *codec) text(v *string) {
	n := min(len(*v), maxText)
	number(c, &n, maxText)
	if !c.reading {
		c.b = append(c.b, (*v)[:n]...)
		return
	}
	c.require(n <= len(c.b))
	if !c.bad {
		*v = string(c.b[:n])
		c.b = c.b[n:]
	}
}

func (c *codec) time(v *time.Time) {
	var b [12]byte
	binary.BigEndian.PutUint64(b[:], uint64(v.Unix()))
	binary.BigEndian.PutUint32(b[8:], uint32(v.Nanosecond()))
	c.octets(b[:])
	if c.reading {
		nanoseconds := int64(binary.BigEndian.Uint32(b[8:]))
		c.require(nanoseconds < int64(time.Second))
		*v = time.Unix(int64(binary.BigEndian.Uint64(b[:])), nanoseconds)
	}
}

func (c *codec) spans(v *spans) {
	previous := int64(-1)
	list(c, v, maxSpans, func(s *span) {
		number(c, &s.start, maxOffset)
		number(c, &s.end, maxOffset)
		c.require(previous < s.start && s.start < s.end)
		previous = s.end
	})
}
