package lab

import (
	"errors"
	"fmt"
	"runtime"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"
)

// A namespace is an unnamed network namespace, alive while its handle is open.
type namespace struct {
	handle  netns.NsHandle
	netlink *netlink.Handle
}

func newNamespace() (*namespace, error) {
	n := &namespace{handle: netns.None()}
	err := visit(func() (err error) {
		n.handle, err = netns.New()
		if err != nil {
			return err
		}
		n.netlink, err = netlink.NewHandle(unix.NETLINK_ROUTE)
		if err != nil {
			return err
		}
		return raiseLoopback()
	})
	if err != nil {
		return nil, errors.Join(fmt.Errorf("make a network namespace: %w", err), n.close())
	}
	return n, nil
}

// do runs f on the calling goroutine, with its thread inside n.
func (n *namespace) do(f func() error) error {
	return visit(func() error {
		if err := netns.Set(n.handle); err != nil {
			return fmt.Errorf("enter a network namespace: %w", err)
		}
		return f()
	})
}

func (n *namespace) close() error {
	if n.netlink != nil {
		n.netlink.Close()
	}
	if !n.handle.IsOpen() {
		return nil
	}
	return n.handle.Close()
}

// visit runs f, which may move its thread to another namespace, and moves it back.
func visit(f func() error) (err error) {
	runtime.LockOSThread()
	home, err := netns.Get()
	if err != nil {
		runtime.UnlockOSThread()
		return err
	}
	defer func() {
		// A thread that cannot return stays locked, and dies with the goroutine.
		backErr := netns.Set(home)
		if backErr == nil {
			runtime.UnlockOSThread()
		}
		err = errors.Join(err, backErr, home.Close())
	}()
	return f()
}

func raiseLoopback() error {
	lo, err := netlink.LinkByName("lo")
	if err == nil {
		err = netlink.LinkSetUp(lo)
	}
	if err != nil {
		return fmt.Errorf("set lo up: %w", err)
	}
	return nil
}
