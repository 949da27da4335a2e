package leaks

import (
	"testing"
	"time"
)

func TestOnlyAGoroutineThatStaysIsALeak(t *testing.T) {
	end := make(chan struct{})
	go func() { <-end }()
	if await(0) == nil {
		t.Error("a goroutine that stays is not found")
	}
	time.AfterFunc(time.Second, func() { close(end) })
	if err := await(patience); err != nil {
		t.Error(err)
	}
}
