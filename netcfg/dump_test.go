package netcfg

import (
	"errors"
	"slices"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

func TestInterruptedListingsAreTakenTogether(t *testing.T) {
	type try struct {
		items []int
		err   error
	}
	interrupted := netlink.ErrDumpInterrupted
	for name, c := range map[string]struct {
		tries []try
		want  try
	}{
		"a whole one wins": {[]try{{[]int{1, 2}, interrupted}, {[]int{1, 3}, nil}}, try{[]int{1, 3}, nil}},
		"none is whole": {
			[]try{{[]int{1, 1, 3}, interrupted}, {[]int{2, 3}, interrupted}, {[]int{3}, interrupted}},
			try{[]int{1, 3, 2}, nil},
		},
		"another error": {[]try{{[]int{1}, interrupted}, {nil, unix.EMFILE}}, try{nil, unix.EMFILE}},
	} {
		got, err := dump(func() ([]int, error) {
			next := c.tries[0]
			c.tries = c.tries[1:]
			return next.items, next.err
		}, func(n int) int { return n })
		if !slices.Equal(got, c.want.items) || !errors.Is(err, c.want.err) {
			t.Errorf("%s: got %v, %v; want %v", name, got, err, c.want)
		}
	}
}
