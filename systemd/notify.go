// Package systemd tells the service manager how a Type=notify service is doing.
// Outside systemd, where NOTIFY_SOCKET is not set, every function does nothing.
//
// The folder also holds mapgw's unit and the files that go with it.
package systemd

import (
	"context"
	"fmt"
	"strings"
	"time"
	"unicode"

	"github.com/coreos/go-systemd/v22/daemon"

	"github.com/mapgw/mapgw/internal/codec/text"
)

// maxStatus keeps a message below the 4,096 octets beyond which systemd drops it whole.
const maxStatus = 1024

// Ready ends the start or a reload, whether that succeeded or not, and sets the
// line that `systemctl status` shows.
func Ready(status string) error { return notify(daemon.SdNotifyReady, statusLine(status)) }

// Reloading begins a reload. [Ready] must follow.
func Reloading() error {
	return notify(daemon.SdNotifyReloading, strings.TrimSpace(daemon.SdNotifyMonotonicUsec()))
}

// Stopping begins an orderly end.
func Stopping() error { return notify(daemon.SdNotifyStopping) }

// Status sets the line that `systemctl status` shows.
func Status(status string) error { return notify(statusLine(status)) }

// Watchdog keeps the unit's watchdog from firing for as long as alive returns
// nil, until ctx ends. It returns at once if the unit has no WatchdogSec.
//
// alive should pass through the program's main loops, so that one that is stuck
// gets the service restarted. It is called four times in each WatchdogSec, so a
// slow or failed call or a lost message does no harm by itself.
func Watchdog(ctx context.Context, alive func(context.Context) error) error {
	limit, err := daemon.SdWatchdogEnabled(false)
	if err != nil {
		return fmt.Errorf("systemd: read the watchdog's settings: %w", err)
	}
	if limit == 0 {
		return nil
	}
	tick := time.NewTicker(limit / 4)
	defer tick.Stop()
	for {
		check, cancel := context.WithTimeout(ctx, limit/2)
		if alive(check) == nil {
			_ = notify(daemon.SdNotifyWatchdog) // to give up would be to get killed
		}
		cancel()
		select {
		case <-ctx.Done():
			return nil
		case <-tick.C:
		}
	}
}

// statusLine keeps text from a peer or a file from adding assignments of its own, and
// from acting on the terminal that shows the line.
func statusLine(s string) string {
	s = strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return ' '
		}
		return r
	}, s)
	s = text.Escape(s)
	return "STATUS=" + strings.ToValidUTF8(s[:min(len(s), maxStatus)], "")
}

func notify(lines ...string) error {
	if _, err := daemon.SdNotify(false, strings.Join(lines, "\n")); err != nil {
		return fmt.Errorf("systemd: notify: %w", err)
	}
	return nil
}
