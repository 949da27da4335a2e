package main

import (
	"fmt"
	"strconv"

	"github.com/mapgw/mapgw/internal/appliance/config"
)

// A messageSize is the value of --max-message, in octets.
type messageSize int

const defaultMessageSize, mostMessageSize messageSize = 16 << 20, 256 << 20

func (s *messageSize) Type() string   { return "size" }
func (s *messageSize) String() string { return strconv.Itoa(int(*s)) }

func (s *messageSize) Set(text string) error {
	n, err := config.ParseSize(text)
	if err != nil {
		return err
	}
	if n < 1 || n > int64(mostMessageSize) {
		return fmt.Errorf("%d is out of range (want 1 to %d)", n, mostMessageSize)
	}
	*s = messageSize(n)
	return nil
}
