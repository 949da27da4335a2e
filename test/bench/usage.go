package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

const gigabyte = 1e9

// A usage is processor time. Its total is exact, while the kernel splits it by sampling.
type usage struct{ total, user, system time.Duration }

func (u usage) plus(v usage) usage {
	return usage{u.total + v.total, u.user + v.user, u.system + v.system}
}

func (u usage) minus(v usage) usage {
	return usage{u.total - v.total, u.user - v.user, u.system - v.system}
}

// A member is a process whose time counts for its host.
type member struct {
	*lab.Process
	host *lab.Host
	name string
	cmd  *exec.Cmd // nil for a gateway, which outlasts the trial
	// before is what it had used when the clock started.
	before usage
}

// start runs a command in a host, and counts its processor time there.
func (f *field) start(h *lab.Host, cmd *exec.Cmd) *lab.Process {
	p := h.Start(cmd)
	name := filepath.Base(cmd.Path)
	if cmd.Path == rig.Binary() {
		name = cmd.Args[1]
	}
	f.members = append(f.members, &member{Process: p, host: h, name: name, cmd: cmd})
	return p
}

func (f *field) usageOf(m *member) usage {
	if !m.Exited() {
		if u, err := runningUsage(m.PID()); err == nil {
			return u
		}
	}
	err := m.Wait()
	if m.cmd == nil {
		f.Fatalf("%s has ended: %v", m, err)
	}
	state := m.cmd.ProcessState
	return usage{state.UserTime() + state.SystemTime(), state.UserTime(), state.SystemTime()}
}

// runningUsage takes the total from the process's own clock, which is finer than the ticks in /proc.
func runningUsage(pid int) (usage, error) {
	const scheduled = 2 // CPUCLOCK_SCHED, in the id that clock_getcpuclockid(3) makes
	var total unix.Timespec
	if err := unix.ClockGettime(int32(^pid<<3|scheduled), &total); err != nil {
		return usage{}, err
	}
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	if err != nil {
		return usage{}, err
	}
	u, err := parseStat(string(stat))
	u.total = time.Duration(total.Nano())
	return u, err
}

// parseStat reads the user and system time in a line of proc_pid_stat(5).
func parseStat(stat string) (usage, error) {
	const tick = 10 * time.Millisecond
	const userField = 11 // counted from the end of the name, which may hold spaces
	fields := strings.Fields(stat[strings.LastIndexByte(stat, ')')+1:])
	var user, system int64
	if _, err := fmt.Sscan(strings.Join(fields[min(userField, len(fields)):], " "), &user, &system); err != nil {
		return usage{}, fmt.Errorf("no processor times in %q: %w", stat, err)
	}
	return usage{user: time.Duration(user) * tick, system: time.Duration(system) * tick}, nil
}

// resetUsage leaves out the time that has been spent in setting up.
func (f *field) resetUsage() {
	for _, m := range f.members {
		m.before = f.usageOf(m)
	}
}

// usageFigures gives the time since resetUsage for each gigabyte of so many octets. A receiving host's
// is the mean of them all. The trial keeps the times of the single processes of two hosts as its detail.
func (f *field) usageFigures(octets int) figures {
	var sending, receiving usage
	var parts []string
	perGigabyte := func(d time.Duration) float64 { return d.Seconds() * gigabyte / float64(octets) }
	for _, m := range f.members {
		u := f.usageOf(m).minus(m.before)
		if m.host == f.source {
			sending = sending.plus(u)
		} else {
			receiving = receiving.plus(u)
		}
		if m.host == f.source || m.host == f.receivers[len(f.receivers)-1] {
			parts = append(parts, fmt.Sprintf("%s %s %.2f+%.2f", m.host.Name, m.name, perGigabyte(u.user), perGigabyte(u.system)))
		}
	}
	f.detail = "s/GB, user+system: " + strings.Join(parts, ", ")
	result := figures{totalTime: perGigabyte(sending.total + receiving.total)}
	if f.source != nil {
		result[senderTime] = perGigabyte(sending.total)
		result[senderUser] = perGigabyte(sending.user)
		result[senderSystem] = perGigabyte(sending.system)
	}
	hosts := float64(len(f.receivers))
	result[receiverTime] = perGigabyte(receiving.total) / hosts
	result[receiverUser] = perGigabyte(receiving.user) / hosts
	result[receiverSystem] = perGigabyte(receiving.system) / hosts
	return result
}
