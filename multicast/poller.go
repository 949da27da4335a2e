package multicast

import (
	"errors"
	"os"
	"syscall"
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
	events  [32]unix.EpollEvent
}

func newPoller() (*poller, error) {
	fd, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, os.NewSyscallError("epoll_create1", err)
	}
	// The runtime watches only descriptors that are non-blocking.
	if err := unix.SetNonblock(fd, true); err != nil {
		return nil, errors.Join(os.NewSyscallError("fcntl", err), unix.Close(fd))
	}
	p := &poller{fd: fd, file: os.NewFile(uintptr(fd), "epoll"), sockets: make(map[int32]*socket)}
	p.raw, err = p.file.SyscallConn()
	if err != nil {
		return nil, errors.Join(err, p.close())
	}
	return p, nil
}

func (p *poller) add(s *socket) error {
	event := unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(s.fd)}
	if err := unix.EpollCtl(p.fd, unix.EPOLL_CTL_ADD, s.fd, &event); err != nil {
		return os.NewSyscallError("epoll_ctl", err)
	}
	p.sockets[event.Fd] = s
	return nil
}

func (p *poller) remove(s *socket) error {
	delete(p.sockets, int32(s.fd))
	return os.NewSyscallError("epoll_ctl", unix.EpollCtl(p.fd, unix.EPOLL_CTL_DEL, s.fd, nil))
}

// ready lists sockets that have datagrams, without blocking. When more are
// ready than fit, the kernel lists the others first next time.
func (p *poller) ready() ([]unix.EpollEvent, error) {
	n, errno := rawio.Call(unix.SYS_EPOLL_PWAIT, uintptr(p.fd), unsafe.Pointer(&p.events[0]), len(p.events))
	if errno != 0 {
		return nil, os.NewSyscallError("epoll_wait", errno)
	}
	return p.events[:n], nil
}

// wait calls try until it returns true, sleeping in between until a datagram
// arrives. try may return false only after ready has listed nothing.
func (p *poller) wait(try func(uintptr) bool) error { return p.raw.Read(try) }

func (p *poller) close() error { return p.file.Close() }
