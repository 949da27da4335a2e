package multicast

import (
	"errors"
	"os"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/mapgw/mapgw/internal/transport/rawio"
)

// A poller is an epoll set of an endpoint's sockets. The set is itself
// watched by the Go runtime, so one goroutine waits for any number of sockets
// without occupying a thread. The endpoint's mutex guards all but wait and close.
type poller struct {
	fd      int
	file    *os.File
	raw     syscall.RawConn
	sockets map[int32]*socket

	// The muted socket wakes no one, and counts as ready once the timer has run out. That is
	// the kernel's, because one of the runtime's wakes its thread twice.
	muted *socket
	timer int

	events [32]unix.EpollEvent
	listed []*socket
}

func newPoller() (*poller, error) {
	timer, err := unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_CLOEXEC|unix.TFD_NONBLOCK)
	if err != nil {
		return nil, os.NewSyscallError("timerfd_create", err)
	}
	fd, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, errors.Join(os.NewSyscallError("epoll_create1", err), unix.Close(timer))
	}
	// The runtime watches only descriptors that are non-blocking.
	if err := unix.SetNonblock(fd, true); err != nil {
		return nil, errors.Join(os.NewSyscallError("fcntl", err), unix.Close(fd), unix.Close(timer))
	}
	p := &poller{fd: fd, file: os.NewFile(uintptr(fd), "epoll"), sockets: make(map[int32]*socket), timer: timer}
	p.raw, err = p.file.SyscallConn()
	if err == nil {
		err = p.control(unix.EPOLL_CTL_ADD, timer, unix.EPOLLIN)
	}
	if err != nil {
		return nil, errors.Join(err, p.close())
	}
	return p, nil
}

func (p *poller) control(op, fd int, events uint32) error {
	return os.NewSyscallError("epoll_ctl", unix.EpollCtl(p.fd, op, fd, &unix.EpollEvent{Events: events, Fd: int32(fd)}))
}

func (p *poller) add(s *socket) error {
	if err := p.control(unix.EPOLL_CTL_ADD, s.fd, unix.EPOLLIN); err != nil {
		return err
	}
	p.sockets[int32(s.fd)] = s
	return nil
}

func (p *poller) remove(s *socket) (err error) {
	if p.muted == s {
		err = p.unmute()
	}
	delete(p.sockets, int32(s.fd))
	return errors.Join(err, p.control(unix.EPOLL_CTL_DEL, s.fd, 0))
}

// mute makes s the muted socket, and sets the timer to a time that is not zero.
func (p *poller) mute(s *socket, wait time.Duration) error {
	if s != p.muted {
		if err := p.unmute(); err != nil {
			return err
		}
		if err := p.control(unix.EPOLL_CTL_MOD, s.fd, 0); err != nil {
			return err
		}
		p.muted = s
	}
	return p.setTimer(wait)
}

func (p *poller) unmute() error {
	s := p.muted
	if s == nil {
		return nil
	}
	p.muted = nil
	return errors.Join(p.control(unix.EPOLL_CTL_MOD, s.fd, unix.EPOLLIN), p.setTimer(0))
}

// setTimer also forgets that the timer has run out. Zero stops it.
func (p *poller) setTimer(wait time.Duration) error {
	value := unix.ItimerSpec{Value: unix.NsecToTimespec(int64(wait))}
	return os.NewSyscallError("timerfd_settime", unix.TimerfdSettime(p.timer, 0, &value, nil))
}

// ready lists sockets that may have datagrams, without blocking. When more are
// ready than fit, the kernel lists the others first next time.
func (p *poller) ready() ([]*socket, error) {
	n, errno := rawio.Call(unix.SYS_EPOLL_PWAIT, uintptr(p.fd), unsafe.Pointer(&p.events[0]), len(p.events))
	if errno != 0 {
		return nil, os.NewSyscallError("epoll_wait", errno)
	}
	p.listed = p.listed[:0]
	for _, event := range p.events[:n] {
		s := p.muted
		if int(event.Fd) != p.timer {
			s = p.sockets[event.Fd]
		}
		p.listed = append(p.listed, s)
	}
	return p.listed, nil
}

// wait calls try until it returns true, sleeping in between until a datagram
// arrives. try may return false only after ready has listed nothing.
func (p *poller) wait(try func(uintptr) bool) error { return p.raw.Read(try) }

func (p *poller) close() error { return errors.Join(p.file.Close(), unix.Close(p.timer)) }
